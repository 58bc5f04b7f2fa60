"""The command's exit codes."""

NO_ALARM = 0
ERROR = 2
ALARM = 3  # `watch` has an alarm that is not acknowledged
NOT_WATCHING = 4  # `watch --strict` has given a warning
INTERRUPTED = 130  # the shell's convention for Ctrl-C
