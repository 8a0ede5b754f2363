"""The BMS frames of the ergoCub robot."""
