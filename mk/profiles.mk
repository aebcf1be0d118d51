# make profiles: designs the codes for the leaves of --code auto afresh. This changes the protocol.

.PHONY: profiles

profiles: $(BUILD)/bin/qkdrecon
	$< optimise --leaves >$(BUILD)/leaf_table.c
	mv $(BUILD)/leaf_table.c lib/schemes/tree/leaf_table.c
