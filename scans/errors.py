"""Errors whose message is a sentence for the user: the cause, then the cure."""


class ToricscanError(Exception):
    """Something that the user can put right."""


class PlanError(ToricscanError):
    """A plan cannot be read, or asks for something impossible."""


class ScanFileError(ToricscanError):
    """A scan file cannot be created, opened or written."""


class EstimationError(ToricscanError):
    """A scan cannot give a trustworthy answer by the chosen method."""
