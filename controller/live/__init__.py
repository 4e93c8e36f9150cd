"""The executive in real time: the loop, the journal, alarms and devices. Knows no plant."""
