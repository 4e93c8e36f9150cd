"""The type that marks a problem as a certain deadlock."""


class CertainDeadlock(str):
    """A problem that says that some job must wait for ever, whatever the times are.

    `sweep` reports a point with such a problem as "deadlock", and a point with only other problems
    as "invalid". A setting that only risks a deadlock, such as a short loop of track, is "invalid".
    """

    __slots__ = ()
