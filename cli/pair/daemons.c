/* Starts, watches and stops the two daemons of `qkdrecon pair`. */
#include <errno.h>
#include <ftw.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/output/output.h"
#include "cli/pair/pair.h"
#include "common/clock.h"
#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "node/input/inbox_watch.h"
#include "node/monitor/status.h"

#define INPUT_NAME "input"

/* No more input will come, and all of the key is wanted. */
static const char BATCH_SETTINGS[] =
    "idle_seconds = 0;\nhold_short_input = false;\nunrelated_limit = 0;\n"
    "store_bytes = 1e15;\nlog_level = \"error\";\n";
static const double LINK_PATIENCE_SECONDS = 120;
/* Here only a faulty random source pauses the link, and nobody is there to mend it. */
static const double PAUSE_PATIENCE_SECONDS = 2;

static volatile sig_atomic_t interrupted;

static void on_signal(int number)
{
    interrupted = number;
}

/* The inbox gets a link, so the user's file is neither copied nor touched. */
static bool link_into_inbox(const char *folder, const char *input, const char *ending,
                            error_msg *err)
{
    char *given = xasprintf("%s%s", input, ending), *target = realpath(given, NULL);
    char *link = xasprintf("%s/inbox/" INPUT_NAME "%s", folder, ending);
    const bool optional = ending[0] != '\0';
    const bool ok = target != NULL ? symlink(target, link) == 0 || FAIL_FILE(err, "create", link)
                                   : (optional && errno == ENOENT) || FAIL_FILE(err, "read", given);
    free(link);
    free(target);
    free(given);
    return ok;
}

static bool write_config(const pair_run *run, int side, uint16_t port, const char *path,
                         error_msg *err)
{
    FILE *out = fopen(path, "wxe");
    if (out == NULL)
        return FAIL_FILE(err, "create", path);
    link_options_print(out, &run->link, side, "127.0.0.1", port);
    fputs(BATCH_SETTINGS, out);
    return fclose(out) == 0 || FAIL_FILE(err, "write", path);
}

/* The daemons lie beside this program, in the build tree and when installed. */
static char *daemon_path(int side)
{
    char *own = realpath("/proc/self/exe", NULL);
    char *folder = own != NULL ? path_folder(own) : NULL;
    char *path = folder != NULL ? xasprintf("%s/qkdrecon-%s", folder, side_names[side])
                                : xasprintf("qkdrecon-%s", side_names[side]);
    free(folder);
    free(own);
    return path;
}

static bool spawn(pair_run *run, int side, const char *config, error_msg *err)
{
    char *program = daemon_path(side);
    /* Until it is reset, our handler would swallow a signal meant to stop the child. */
    sigset_t all, before;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &before);
    const pid_t child = fork();
    if (child == 0)
        signal(SIGTERM, SIG_DFL);
    sigprocmask(SIG_SETMASK, &before, NULL);
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGTERM);
        unsetenv("NOTIFY_SOCKET");
        execlp(program, program, "-c", config, (char *)NULL);
        log_line(LOG_ERR, "cannot run %s: %s", program, strerror(errno));
        _exit(EXIT_USAGE);
    }
    run->children[side] = child > 0 ? child : 0;
    const bool ok = child > 0 || FAIL_FILE(err, "start", program);
    free(program);
    return ok;
}

static bool start(pair_run *run, int side, uint16_t port, error_msg *err)
{
    const char *folder = run->folders[side];
    char *config = path_join(folder, NODE_CONFIG_NAME);
    const bool ok = link_into_inbox(folder, run->inputs[side], CLAIM_SUFFIX, err) &&
                    link_into_inbox(folder, run->inputs[side], "", err) &&
                    write_config(run, side, port, config, err) && spawn(run, side, config, err);
    free(config);
    return ok;
}

static uint64_t count_in(const json_t *status, const char *name)
{
    return (uint64_t)json_integer_value(json_object_get(status, name));
}

/* Replaces *status, with NULL while the daemon is starting or busy. False if the run is over. */
static bool poll_daemon(pair_run *run, int side, json_t **status, error_msg *err)
{
    json_decref(*status);
    *status = control_ask(run->state_folders[side], err);
    if (interrupted)
        return FAIL(err, "interrupted");
    if (waitpid(run->children[side], NULL, WNOHANG) != 0) {
        run->children[side] = 0;
        return FAIL(err, "qkdrecon-%s stopped before the work was done", side_names[side]);
    }
    const char *refusal = json_string_value(json_object_get(*status, "last_set_aside"));
    run->refused = refusal != NULL;
    return refusal == NULL || FAIL(err, "%s%s", run->inputs[side], refusal + strlen(INPUT_NAME));
}

static void show_progress(const json_t *alice)
{
    const uint64_t spent = count_in(alice, "symbols_spent");
    const uint64_t total = spent + count_in(alice, "symbols_waiting");
    char reading[64];
    snprintf(reading, sizeof reading, "reading: %.0f million symbols",
             (double)count_in(alice, "symbols_being_read") / 1e6);
    const double done = (double)spent - (double)count_in(alice, "symbols_in_flight");
    progress_show(total > 0 ? "distilling" : reading, total > 0 ? done / (double)total : 0);
}

static bool is_finished(const json_t *alice)
{
    return count_in(alice, "symbols_spent") > 0 && count_in(alice, "symbols_waiting") == 0 &&
           count_in(alice, "blocks_in_flight") == 0 && count_in(alice, "key_bits_pending") == 0;
}

/* Often at first, for short inputs; seldom later, to leave the processors to the daemons. */
static void pause_polling(double started)
{
    const double seconds = (clock_monotonic() - started) / 20;
    usleep((useconds_t)(1e6 * (seconds < 0.002 ? 0.002 : seconds > 0.1 ? 0.1 : seconds)));
}

static bool supervise(pair_run *run, error_msg *err)
{
    const double started = clock_monotonic();
    json_t *alice = NULL, *bob = NULL;
    bool ok = start(run, SIDE_BOB, 0, err);
    while (ok && (ok = poll_daemon(run, SIDE_BOB, &bob, err)) && bob == NULL)
        pause_polling(started);
    ok = ok && start(run, SIDE_ALICE, (uint16_t)count_in(bob, "link_port"), err);

    double last_healthy = clock_monotonic();
    while (ok && !is_finished(alice)) {
        pause_polling(started);
        ok = poll_daemon(run, SIDE_ALICE, &alice, err) && poll_daemon(run, SIDE_BOB, &bob, err);
        const char *trouble = json_string_value(json_object_get(alice, "link_problem"));
        const double patience = trouble != NULL ? LINK_PATIENCE_SECONDS : PAUSE_PATIENCE_SECONDS;
        trouble = trouble != NULL ? trouble : json_string_value(json_object_get(alice, "paused"));
        if (trouble == NULL)
            last_healthy = clock_monotonic();
        else if (ok && clock_monotonic() - last_healthy > patience)
            ok = FAIL(err, "the daemons make no progress: %s", trouble);
        show_progress(alice);
    }
    progress_clear();
    json_decref(alice);
    json_decref(bob);
    return ok;
}

static bool stop(pair_run *run)
{
    bool clean = true;
    for (int side = 0; side < SIDES; side++)
        if (run->children[side] != 0)
            kill(run->children[side], SIGTERM);
    for (int side = 0; side < SIDES; side++) {
        int status = 0;
        while (run->children[side] != 0 && waitpid(run->children[side], &status, 0) < 0 &&
               errno == EINTR)
            continue;
        clean = clean && status == 0;
    }
    return clean;
}

bool pair_run_daemons(pair_run *run, error_msg *err)
{
    run->scratch = path_join(run->out, ".pair-XXXXXX");
    if (mkdtemp(run->scratch) == NULL) {
        free(run->scratch);
        run->scratch = NULL;
        return FAIL_FILE(err, "write in", run->out);
    }
    for (int side = 0; side < SIDES; side++) {
        run->folders[side] = path_join(run->scratch, side_names[side]);
        run->state_folders[side] = path_join(run->folders[side], "state");
    }
    /* Caught, so that no secret is left behind in the scratch folder. */
    signal(SIGINT, on_signal);
    signal(SIGTERM, on_signal);
    signal(SIGHUP, on_signal);
    bool ok = link_options_provision(&run->link, run->folders, err) && supervise(run, err);
    const bool clean = stop(run);
    ok = ok && (clean || FAIL(err, "a daemon did not stop cleanly"));
    for (int side = 0; ok && side < SIDES; side++)
        ok = (run->stores[side] = store_open(run->state_folders[side], STORE_READ, err)) != NULL;
    return ok;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

void pair_clean_up(pair_run *run)
{
    if (run->scratch == NULL)
        return;
    for (int side = 0; side < SIDES; side++) {
        store_close(run->stores[side]);
        error_msg ignored;
        if (store_exists(run->state_folders[side]))
            store_close(store_open(run->state_folders[side], STORE_RESET, &ignored));
        free(run->state_folders[side]);
        free(run->folders[side]);
    }
    if (nftw(run->scratch, remove_entry, 16, FTW_DEPTH | FTW_PHYS) != 0)
        log_line(LOG_WARNING, "cannot remove %s: %s", run->scratch, strerror(errno));
    free(run->scratch);
}
