"""The scripts that write the reports. Each report has a module of its name, with a function `build`."""
