/* qkdrecon reset: starts a node's store afresh. */
#include <stdlib.h>

#include "cli/command.h"
#include "node/base/config.h"
#include "node/store/ownership.h"
#include "node/store/store.h"

static int run(int argc, char **argv)
{
    const char *config = NULL;
    bool sure = false;
    const option_spec options[] = {
        {"config", 'c', "FILE", "the node's configuration", .required = true, .text = &config},
        {"erase-keys", .help = "confirms that all stored key is to be erased", .required = true,
         .flag = &sure},
        {0}};
    options_parse(
        &(command_line){
            .usage = "qkdrecon reset -c FILE --erase-keys",
            .description =
                "Gets a link running again after one node's store was lost, damaged or restored\n"
                "from a backup. Stop both daemons, run this on both nodes, give both a new pool\n"
                "from 'qkdrecon auth-pool', and start them. It erases all key and all paired "
                "input,\n"
                "and keeps the block records and the history that refuses repeated input.",
            .example = "qkdrecon reset -c link/alice/qkdrecon.conf --erase-keys",
            .options = options},
        argc, argv);
    error_msg err;
    char *folder = config_state_folder(config, &err);
    store *stored = folder != NULL && store_become_owner(folder, NULL, 0, &err)
                        ? store_open(folder, STORE_RESET, &err)
                        : NULL;
    if (stored != NULL)
        printf("The store in %s is empty. Reset the other node too, and give both the same new\n"
               "authentication pool: see 'qkdrecon auth-pool --help'.\n",
               folder);
    free(folder);
    store_close(stored);
    return stored != NULL ? EXIT_DONE : usage_error("%s", err.text);
}

const command command_reset = {"reset", "start a lost, damaged or restored store afresh", run};
