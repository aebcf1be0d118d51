#include "node/base/version1.h"

#include "lib/base/memory.h"
#include "node/base/block_size.h"
#include "node/base/terms.h"

/* A setting that changes what a block means, and that version 1 lacks, must be named here. */
static bool can_be_spoken(const node_config *config)
{
    return config->oldest_protocol == 1 && config->export.layout == EXPORT_RAW &&
           !config->model.sifts && config->model.decoy.levels != DECOY_LEAST_LEVELS;
}

node_config *version1_config(settings_group root, const node_config *config)
{
    if (!can_be_spoken(config))
        return NULL;
    node_config *copy = xcalloc(1, sizeof *copy);
    *copy = *config;
    copy->protocol = 1;
    copy->model.version1 = true;
    config_read_blocks(root, copy, block_size_modest(config->model.alphabet));
    terms_write(copy, copy->terms);
    return copy;
}
