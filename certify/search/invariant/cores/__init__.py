"""The methods that propose a core, a file or folder for each."""
