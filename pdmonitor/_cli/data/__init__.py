"""Reading the command's files, and preparing the frame to monitor."""
