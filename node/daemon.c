#include "node/daemon.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/options.h"
#include "common/version.h"
#include "lib/base/memory.h"
#include "node/input/device_socket.h"
#include "node/input/intake.h"
#include "node/keys/key_desk.h"
#include "node/link/connection.h"
#include "node/monitor/monitor.h"
#include "node/monitor/status.h"
#include "node/store/ownership.h"
#include "proto/channel.h"

enum {
    WATCHERS_MAX = 8,
    TICK_MICROSECONDS = 100000,
    /* The largest message is a sample, with a position and a value for each symbol. */
    BULK_BYTES_A_SYMBOL = 6,
    /* Or clicks that lie far apart. */
    BULK_BYTES_A_CLICK = (CLICK_BITS_MAX + 7) / 8,
    BULK_BYTES_BESIDES = 1 << 20,
    /* What may wait for a slow peer, besides one bulk message for each block in flight. */
    QUEUED_BYTES_MAX = 32 << 20,
};

typedef struct {
    const node_role *role;
    const char *config_path;
    const node_config *config;
    struct event_base *base;
    struct event *watchers[WATCHERS_MAX];
    size_t watcher_count;
    workers *pool;
    node *node;
    channel *link;
    control *status_socket;
    device_socket *device;
    delivery *servers;
    metrics *exposition;
    supervisor systemd;
    credential_watch credentials;
    char *needs_restart; /* the settings that the last reload could not apply, or NULL */
    bool stopping;
} process;

static void send_on_link(void *context, bitvec *bytes, bool bulk)
{
    const process *self = context;
    if (self->link != NULL)
        channel_send(self->link, bytes, bulk);
}

static void drop_link(void *context)
{
    const process *self = context;
    if (self->link != NULL)
        channel_drop(self->link);
}

static void on_link_up(void *context)
{
    node_connected(((process *)context)->node);
}

static void on_link_down(void *context, const char *why)
{
    node_disconnected(((process *)context)->node, why);
}

static void on_link_message(void *context, const bitvec *bytes)
{
    node_receive(((process *)context)->node, bytes);
}

static json_t *report_status(void *context)
{
    const process *self = context;
    json_t *status = status_of_node(self->node);
    json_object_set_new(status, "link_port", json_integer(channel_port(self->link)));
    json_object_set_new(status, "needs_restart",
                        self->needs_restart != NULL ? json_string(self->needs_restart)
                                                    : json_null());
    credential_watch_report(status, channel_tls(self->link), self->servers);
    return status;
}

static void name_what_is_not_applied(process *self, const node_config *fresh)
{
    free(self->needs_restart);
    self->needs_restart = settings_fixed_changes(self->config->file, fresh->file);
    if (self->needs_restart[0] != '\0') {
        log_line(LOG_WARNING, "these changes apply only after a restart: %s", self->needs_restart);
    } else {
        free(self->needs_restart);
        self->needs_restart = NULL;
    }
    /* The peer must change with it. This also sees a change inside the file of a code. */
    error_msg err;
    if (!terms_match(self->config->terms, "now", fresh->terms, "after a restart", &err))
        log_line(LOG_WARNING, "%s", err.text);
}

static void reload(process *self)
{
    supervisor_reloading();
    node_config *fresh = config_load(self->config_path, self->role->is_alice);
    error_msg err;
    error_set(&err, "the configuration has problems");
    if (fresh != NULL && delivery_reload(self->servers, fresh->delivery, &err)) {
        channel_use_tls(self->link, fresh->link_tls);
        node_offer_pool(self->node, fresh->offered_pool);
        node_resume(self->node);
        log_line(LOG_NOTICE, "reloaded credentials and consumers");
        name_what_is_not_applied(self, fresh);
        if (channel_is_outdated(self->link))
            farewell_begin(self->node);
    } else {
        log_line(LOG_ERR, "nothing was reloaded: %s", err.text);
    }
    config_free(fresh);
    supervisor_ready();
}

static void on_signal(evutil_socket_t number, short events, void *context)
{
    (void)events;
    process *self = context;
    if (number == SIGHUP)
        reload(self);
    else
        self->stopping = true;
}

static void on_tick(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    process *self = context;
    node_tick(self->node, clock_monotonic());
    supervisor_tick(&self->systemd, self->node);
    credential_watch_tick(&self->credentials, channel_tls(self->link), self->servers);
}

static void on_jobs_done(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    workers_collect(((process *)context)->pool);
}

static void on_inbox_changed(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    inbox_watch_notice(intake_watch(((process *)context)->node->intake));
}

static void watch(process *self, int descriptor, short events, event_callback_fn callback,
                  const struct timeval *period)
{
    struct event *watcher =
        event_new(self->base, descriptor, (short)(events | EV_PERSIST), callback, self);
    REQUIRE(self->watcher_count < WATCHERS_MAX && watcher != NULL &&
            event_add(watcher, period) == 0);
    self->watchers[self->watcher_count++] = watcher;
}

static bool start_link(process *self, error_msg *err)
{
    const node_config *config = self->config;
    uint64_t longest = config_longest_block(config);
    for (const node_config *version = config->older; version != NULL; version = version->older)
        if (config_longest_block(version) > longest)
            longest = config_longest_block(version);
    const size_t bulk_max =
        BULK_BYTES_BESIDES +
        (config->model.sifts ? BULK_BYTES_A_CLICK : BULK_BYTES_A_SYMBOL) * longest;
    const channel_setup setup = {.listens = !self->role->is_alice,
                                 .host = config->link_host,
                                 .port = config->link_port,
                                 .tls = config->link_tls,
                                 .bulk_message_max = bulk_max,
                                 .queue_max =
                                     QUEUED_BYTES_MAX + config->blocks_in_flight * bulk_max,
                                 .up = on_link_up,
                                 .down = on_link_down,
                                 .message = on_link_message,
                                 .context = self};
    self->link = channel_start(self->base, self->pool, &setup, err);
    return self->link != NULL;
}

/* Batching the changes to epoll saves several system calls on every request. */
static struct event_base *new_event_base(void)
{
    struct event_config *wishes = event_config_new();
    REQUIRE(wishes != NULL);
    event_config_set_flag(wishes, EVENT_BASE_FLAG_EPOLL_USE_CHANGELIST);
    struct event_base *base = event_base_new_with_config(wishes);
    event_config_free(wishes);
    REQUIRE(base != NULL);
    return base;
}

static bool start_node(process *self, error_msg *err)
{
    const node_config *config = self->config;
    self->base = new_event_base();
    watch(self, SIGTERM, EV_SIGNAL, on_signal, NULL);
    watch(self, SIGINT, EV_SIGNAL, on_signal, NULL);
    watch(self, SIGHUP, EV_SIGNAL, on_signal, NULL);
    self->pool = workers_start(config->threads);
    const node_transport transport = {send_on_link, drop_link, self};
    self->node = node_open(config, self->role, self->pool, &transport, clock_monotonic(), err);
    if (self->node == NULL)
        return false;
    watch(self, workers_descriptor(self->pool), EV_READ, on_jobs_done, NULL);
    watch(self, inbox_watch_descriptor(intake_watch(self->node->intake)), EV_READ, on_inbox_changed,
          NULL);
    watch(self, -1, 0, on_tick, &(struct timeval){0, TICK_MICROSECONDS});
    return config->input_socket == NULL ||
           (self->device = device_socket_start(
                self->base, self->pool, config->input_socket, config->inbox,
                (device_format){config->model.alphabet, config_events(config)}, err)) != NULL;
}

/* A port or an address may be available later, so a failure here is worth a restart. */
static bool start_servers(process *self, error_msg *err)
{
    const node_config *config = self->config;
    key_service *keys = key_desk_service(self->node->desk);
    return start_link(self, err) &&
           (self->servers = delivery_start(self->base, config->delivery, keys, err)) != NULL &&
           (config->metrics_address.port == 0 ||
            (self->exposition = metrics_start(self->base, &config->metrics_address, report_status,
                                              self, err)) != NULL) &&
           (self->status_socket =
                control_start(self->base, config->state, report_status, self, err)) != NULL;
}

/* Lets what the last commit released reach the kernel. */
static void let_output_drain(process *self)
{
    for (int turn = 0; turn < 4; turn++)
        event_base_loop(self->base, EVLOOP_NONBLOCK | EVLOOP_ONCE);
}

static bool run(process *self, error_msg *err)
{
    log_line(LOG_NOTICE, "version " QKDRECON_VERSION ", %s %s port %u",
             self->role->is_alice ? "connecting to" : "listening on", self->config->link_host,
             channel_port(self->link));
    supervisor_start(&self->systemd);
    bool ok = true;
    /* Each turn handles all that is ready, so one commit serves every request that came with it. */
    while (ok && !self->stopping) {
        event_base_loop(self->base, EVLOOP_ONCE);
        ok = node_flush(self->node, err);
    }
    supervisor_stopping();
    let_output_drain(self);
    error_msg ignored;
    ok = node_flush(self->node, ok ? err : &ignored) && ok;
    return node_shut_down(self->node, ok ? err : &ignored) && ok;
}

static void stop(process *self)
{
    control_stop(self->status_socket);
    device_socket_stop(self->device);
    credential_watch_stop(&self->credentials);
    metrics_stop(self->exposition);
    channel_stop(self->link);
    self->link = NULL;
    for (size_t i = 0; i < self->watcher_count; i++)
        event_free(self->watchers[i]);
    if (self->servers != NULL) {
        let_output_drain(self);
        key_desk_refuse_all(self->node->desk, "the daemon is stopping");
        delivery_stop(self->servers);
    }
    node_close(self->node);
    workers_stop(self->pool);
    /* Connections finish closing inside the loop. */
    let_output_drain(self);
    event_base_free(self->base);
    free(self->needs_restart);
}

static int check_config(const node_config *config, const char *path)
{
    error_msg err;
    const block_settings settings = config_block_settings(config);
    block_setup trial;
    if (!block_setup_open(&trial, &settings, &err))
        return usage_error("%s: code: %s", path, err.text);
    block_setup_close(&trial);
    if (!credential_watch_check(config))
        return EXIT_USAGE;
    printf("%s is valid\n", path);
    return EXIT_DONE;
}

static int serve(const node_role *role, const node_config *config, const char *path)
{
    umask(0077);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    memory_keep_for_reuse();

    error_msg err;
    const char *const shared[] = {path, config->inbox, config->input_socket, config->export.folder};
    if (!store_become_owner(config->state, shared, ARRAY_LENGTH(shared), &err))
        return usage_error("%s", err.text);
    process self = {.role = role, .config_path = path, .config = config};
    const int status = !start_node(&self, &err)                         ? EXIT_USAGE
                       : start_servers(&self, &err) && run(&self, &err) ? EXIT_DONE
                                                                        : EXIT_NEGATIVE;
    if (status == EXIT_DONE)
        log_line(LOG_NOTICE, "stopped");
    else
        log_line(LOG_ERR, "%s%s", status == EXIT_NEGATIVE ? "stopping: " : "", err.text);
    stop(&self);
    return status;
}

int daemon_main(const node_role *role, int argc, char **argv)
{
    secret_forbid_core_dumps();
    const char *program = role->is_alice ? "qkdrecon-alice" : "qkdrecon-bob";
    log_setup(program, LOG_INFO);
    if (argc == 2 && strcmp(argv[1], "--version") == 0) {
        printf("%s " QKDRECON_VERSION "\n", program);
        return EXIT_DONE;
    }
    char usage[64], example[96];
    snprintf(usage, sizeof usage, "%s -c FILE [--check-config]", program);
    snprintf(example, sizeof example, "%s -c link/%s/qkdrecon.conf", program, role->name);
    const char *path = NULL;
    bool only_check = false;
    const option_spec options[] = {
        {"config", 'c', "FILE", "the configuration", .required = true, .text = &path},
        {"check-config", .help = "report every problem in it, and exit", .flag = &only_check},
        {0}};
    options_parse(&(command_line){.usage = usage,
                                  .description =
                                      "Runs one end of a link in the foreground. SIGTERM "
                                      "stops it; SIGHUP reloads\ncredentials and consumers, and "
                                      "has Alice resume after a pause.",
                                  .example = example,
                                  .options = options},
                  argc, argv);

    node_config *config = config_load(path, role->is_alice);
    if (config == NULL)
        return EXIT_USAGE;
    log_setup(program, config->log_priority);
    const int status = only_check ? check_config(config, path) : serve(role, config, path);
    config_free(config);
    return status;
}
