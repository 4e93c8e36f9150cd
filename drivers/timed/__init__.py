"""The driver `timed`, for a device that has no PLC."""
