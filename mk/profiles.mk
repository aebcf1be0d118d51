# make profiles: designs the degree profiles of --code auto afresh. This changes the protocol.

.PHONY: profiles

profiles: $(BUILD)/bin/qkdrecon
	$< optimise >$(BUILD)/profile_table.c
	mv $(BUILD)/profile_table.c common/adaptive/profile_table.c
