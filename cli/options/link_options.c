#include "cli/options/link_options.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/codes/code_file.h"
#include "lib/formats/files.h"
#include "lib/schemes/blockmds/fixed.h"

#define CODE_FILE "code.cfg"
#define PSK_FILE "link.key"
#define POOL_FILE "auth.pool"

const option_spec *link_options_table(link_options *options)
{
    *options = (link_options){.alphabet = 2, .code = "auto", .effort = EFFORT_BALANCED};
    /* clang-format off */
    const option_spec table[] = {
        {"security", 0, "MODEL", "sampling, bb84, external or decoy-bb84",
         .required = true, .choice = &options->security, .choices = security_names},
        {"min-entropy", 0, "BITS", "with external: the min-entropy of a symbol",
         .real = &options->min_entropy, .min = 1e-6, .max = 12},
        {"intensities", 0, "A,B[,C]", "with decoy-bb84: signal, decoy and perhaps weakest",
         .text = &options->intensities},
        {"probabilities", 0, "A,B[,C]", "with decoy-bb84: how often each is sent",
         .text = &options->probabilities},
        {"eps-sec", 0, "E", "the secrecy parameter of a block (default 1e-10)",
         .real = &options->eps_sec, .min = LEAST_EPS_SEC, .max = GREATEST_EPS_SEC},
        {"alphabet", 0, "Q", "symbols are 0 to Q-1 (default 2)",
         .count = &options->alphabet, .min = 2, .max = ALPHABET_MAX},
        {"code", 0, "CODE", "auto (default), C1, C2, C3 or a code file",
         .text = &options->code},
        {"effort", 0, "E", "with auto: fast, balanced (default) or thorough",
         .choice = &options->effort, .choices = effort_names},
        INPUT_OPTION_ROWS(&options->input),
        EVENT_OPTION_ROWS(&options->events),
        {"block-symbols", 0, "N", "symbols in a block (default 2^23 bits; fewer of wider symbols)",
         .count = &options->block_symbols, .min = BLOCK_SYMBOLS_MIN, .max = BLOCK_SYMBOLS_MAX},
        {"random-source", 0, "FILE", "a device or FIFO of true random bytes, for Alice",
         .text = &options->random_source},
        {"threads", 0, "N", "workers for each daemon (default: one a processor)",
         .count = &options->threads, .min = 1, .max = WORKERS_MAX},
        {0}};
    /* clang-format on */
    _Static_assert(sizeof table <= sizeof options->table, "the table must fit");
    return memcpy(options->table, table, sizeof table);
}

static bool check_model(link_options *options, error_msg *err)
{
    const double symbol_bits = log2((double)options->alphabet);
    if (options->security == SECURITY_EXTERNAL && options->min_entropy == 0)
        return FAIL(err, "--security external needs --min-entropy, in bits a symbol");
    if (options->security != SECURITY_EXTERNAL && options->min_entropy != 0)
        return FAIL(err, "--min-entropy applies only to --security external");
    if (model_unround(options->min_entropy, (uint32_t)options->alphabet) > symbol_bits)
        return FAIL(err, "--min-entropy cannot exceed the %.4g bits of a symbol; check --alphabet",
                    symbol_bits);
    if (options->security != SECURITY_DECOY)
        return (options->intensities == NULL && options->probabilities == NULL) ||
               FAIL(err, "--intensities and --probabilities apply only to --security decoy-bb84");
    if (options->alphabet != 2)
        return FAIL(err, "--security decoy-bb84 needs --alphabet 2");
    decoy_settings *decoy = &options->decoy;
    decoy->levels = (uint32_t)options_reals(options->intensities, decoy->intensity, DECOY_LEVELS);
    if (decoy->levels < DECOY_LEAST_LEVELS ||
        options_reals(options->probabilities, decoy->probability, DECOY_LEVELS) != decoy->levels)
        return FAIL(err, "--security decoy-bb84 needs --intensities and --probabilities, both as "
                         "two or both as three numbers, such as 0.5,0.1,0.0002 and 0.7,0.2,0.1");
    return decoy_settings_check(decoy, err);
}

bool link_options_check(link_options *options, error_msg *err)
{
    if (!check_model(options, err) ||
        !input_options_settle(&options->input, (uint32_t)options->alphabet, err) ||
        !event_options_settle(&options->events, &options->input, options->decoy.levels, err))
        return false;
    if (strcmp(options->code, "auto") == 0)
        return true;
    options->loaded_code = code_load(options->code, err);
    if (options->loaded_code == NULL)
        return false;
    reconciler *trial = fixed_encoder_new(options->loaded_code, (uint32_t)options->alphabet, err);
    if (trial == NULL) {
        error_prefix(err, "%s", options->code);
        return false;
    }
    trial->free(trial);
    return true;
}

void link_options_free(link_options *options)
{
    input_options_free(&options->input);
    event_options_free(&options->events);
    if (options->loaded_code != NULL)
        qc_code_free(options->loaded_code);
    true_random_close(options->random);
    secret_free(options->pool);
}

uint64_t link_options_block_symbols(const link_options *options)
{
    return options->block_symbols > 0
               ? options->block_symbols
               : block_size_usual((uint32_t)options->alphabet, options->loaded_code != NULL);
}

bool link_options_draw_pool(link_options *options, error_msg *err)
{
    options->random = true_random_open(options->random_source);
    options->pool = auth_pool_generate(options->random, err);
    true_random_interrupt(options->random);
    return options->pool != NULL;
}

static bool has_code_file(const link_options *options)
{
    return options->loaded_code != NULL && !code_is_builtin(options->code);
}

static bool provision_side(const link_options *options, const char *folder, error_msg *err)
{
    char *inbox = path_join(folder, "inbox"), *pool_path = path_join(folder, POOL_FILE);
    char *code = path_join(folder, CODE_FILE);
    const bool ok = folder_ensure(options->service != NULL ? folder : inbox, 0700, err) &&
                    auth_pool_save(options->pool, pool_path, err) &&
                    (!has_code_file(options) || code_save(options->loaded_code, code, err));
    free(code);
    free(pool_path);
    free(inbox);
    return ok;
}

bool link_options_provision(const link_options *options, char *const folders[SIDES], error_msg *err)
{
    char *alice_key = path_join(folders[SIDE_ALICE], PSK_FILE);
    char *bob_key = path_join(folders[SIDE_BOB], PSK_FILE);
    const bool ok = provision_side(options, folders[SIDE_ALICE], err) &&
                    provision_side(options, folders[SIDE_BOB], err) &&
                    tls_create_psk(alice_key, bob_key, err);
    free(bob_key);
    free(alice_key);
    return ok;
}

/* Prints nothing if there is no text. */
static void print_text(FILE *out, const char *indent, const char *name, const char *text)
{
    if (text == NULL)
        return;
    fprintf(out, "%s%s = ", indent, name);
    settings_print_text(out, text);
    fputs(";\n", out);
}

static void print_levels(FILE *out, const char *name, const double *values, size_t levels)
{
    fprintf(out, "    %s = ( ", name);
    for (size_t i = 0; i < levels; i++)
        fprintf(out, "%s%s", real_text(values[i]).text, i + 1 < levels ? ", " : " );\n");
}

static void print_shared(FILE *out, const link_options *options)
{
    fprintf(out, "# These must be the same on both nodes.\nsecurity = \"%s\";\n",
            security_names[options->security]);
    if (options->security == SECURITY_EXTERNAL)
        fprintf(out, "min_entropy = %s;\n", real_text(options->min_entropy).text);
    if (options->security == SECURITY_DECOY) {
        fputs("decoy = {\n", out);
        print_levels(out, "intensities", options->decoy.intensity, options->decoy.levels);
        print_levels(out, "probabilities", options->decoy.probability, options->decoy.levels);
        fputs("};\n", out);
    }
    if (options->eps_sec != 0)
        fprintf(out, "eps_sec = %s;\n", real_text(options->eps_sec).text);
    fprintf(out, "alphabet = %" PRIu64 ";\ncode = \"%s\";\n", options->alphabet,
            has_code_file(options) ? CODE_FILE : options->code);
    if (options->effort != EFFORT_BALANCED)
        fprintf(out, "effort = \"%s\";\n", effort_names[options->effort]);
    if (options->block_symbols != 0)
        fprintf(out, "block_symbols = %" PRIu64 ";\n", options->block_symbols);
}

/* Beside the configuration or, for a service, where the units in systemd/ let the daemon write. */
static void print_path(FILE *out, const link_options *options, int side, const char *setting,
                       const char *service_root, const char *name)
{
    fprintf(out, "%s = \"", setting);
    if (options->service != NULL)
        fprintf(out, "%s/qkdrecon/%s/%s/", service_root, options->service, side_names[side]);
    fprintf(out, "%s\";\n", name);
}

static void print_random_source(FILE *out, const char *path)
{
    char *here = realpath(".", NULL), *whole = path_join(here != NULL ? here : ".", path);
    fputs("\n# For splits, samples and seeds. The link pauses if it fails.\n", out);
    print_text(out, "", "random_source", whole);
    free(whole);
    free(here);
}

static void print_source(FILE *out, const source_options *source)
{
    print_text(out, "", "format", source_format_names[source->format]);
    print_text(out, "", "column", source->column);
    if (source->inverted)
        fputs("invert = true;\n", out);
}

static void print_events(FILE *out, const event_settings *self)
{
    fputs("events = {\n", out);
    for (size_t role = 0; role < ROLES; role++) {
        print_text(out, "    ", event_role_names[role], self->columns[role]);
        if (role < ROLE_INDEX && self->columns[role] != NULL)
            print_text(out, "    ", event_label_names[role], self->labels[role]);
    }
    if (self->offset != 0)
        fprintf(out, "    offset = %" PRId64 "L;\n", self->offset);
    fputs("};\n", out);
}

void link_options_print(FILE *out, const link_options *options, int side, const char *bob_host,
                        uint16_t port)
{
    fprintf(out, "# See qkdrecon.conf(5). Paths are relative to this file.\nrole = \"%s\";\n\n",
            side_names[side]);
    print_shared(out, options);
    if (side == SIDE_ALICE && options->random_source != NULL)
        print_random_source(out, options->random_source);

    fputs("\n# A file put here pairs with the peer's file of the same name.\n", out);
    print_path(out, options, side, "inbox", "/var/spool", "inbox");
    print_source(out, &options->input.sides[side]);
    if (event_options_given(&options->events))
        print_events(out, &options->events.sides[side]);
    if (options->threads != 0)
        fprintf(out, "threads = %" PRIu64 ";\n", options->threads);

    fputs("\n# The store. Never restore it from a backup: see qkdrecon reset --help.\n", out);
    print_path(out, options, side, "state", "/var/lib", "state");
    fputs("# Taken into the store, and erased, when the link first comes up.\n", out);
    print_path(out, options, side, "auth_pool", "/var/lib", POOL_FILE);
    fputs("\n# Bob listens here, and Alice connects.\nlink = {\n", out);
    print_text(out, "    ", "host", bob_host);
    fprintf(out, "    port = %u;\n    psk_file = \"" PSK_FILE "\";\n", port);
    fprintf(out, "    oldest_protocol = %d;\n};\n", PROTOCOL_NEWEST);
}
