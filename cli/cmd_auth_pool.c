/* qkdrecon auth-pool: a fresh stock of one-time authentication keys. */
#include <stdio.h>

#include "cli/command.h"
#include "lib/base/memory.h"
#include "node/store/auth_pool.h"

static int run(int argc, char **argv)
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

const command command_auth_pool = {"auth-pool", "make a new pool of authentication keys", run};
