# The tool's subcommands are the files cli/cmd_NAME.c.
COMMAND_SOURCES := $(sort $(wildcard cli/cmd_*.c))
LANGUAGE += '-DCOMMANDS=$(patsubst cli/cmd_%.c,COMMAND(%),$(COMMAND_SOURCES))'
$(BUILD)/obj/cli/main.o: $(COMMAND_SOURCES)
