/* qkdrecon reset and auth-pool: start a node's store, or its authentication keys, afresh. */
#include <stdio.h>
#include <stdlib.h>

#include "cli/command.h"
#include "lib/base/memory.h"
#include "node/base/config.h"
#include "node/store/auth_pool.h"
#include "node/store/ownership.h"
#include "node/store/store.h"

static int run_reset(int argc, char **argv)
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

const command command_reset = {"reset", "start a lost, damaged or restored store afresh",
                               run_reset};

static int run_auth_pool(int argc, char **argv)
{
    const char *path = NULL, *random_source = NULL;
    const option_spec options[] = {{"random-source", 0, "FILE",
                                    "a device or FIFO of true random bytes",
                                    .text = &random_source},
                                   {0}};
    options_parse(
        &(command_line){
            .usage = "qkdrecon auth-pool FILE [--random-source FILE]",
            .description =
                "Writes a new pool of authentication keys. Carry it to both nodes by a trusted "
                "way,\n"
                "put it where each one's auth_pool setting points (auth.pool beside the\n"
                "configuration), and start or reload the daemons. Each takes it in and erases it.",
            .example = "qkdrecon auth-pool auth.pool --random-source /dev/hwrng",
            .options = options,
            .operand_count = 1,
            .operands = &path},
        argc, argv);
    error_msg err;
    true_random *source = true_random_open(random_source);
    auth_pool *pool = auth_pool_generate(source, &err);
    true_random_close(source);
    const bool ok = pool != NULL && auth_pool_save(pool, path, &err);
    secret_free(pool);
    if (!ok)
        return usage_error("%s", err.text);
    printf("Wrote %d keys to %s. Give both nodes a copy, and keep no other.\n", AUTH_POOL_KEYS,
           path);
    return EXIT_DONE;
}

const command command_auth_pool = {"auth-pool", "make a new pool of authentication keys",
                                   run_auth_pool};
