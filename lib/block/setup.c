#include "lib/block/setup.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "lib/base/text.h"
#include "lib/block/inputs.h"
#include "lib/bounds/sample.h"
#include "lib/schemes/blockmds/fixed.h"
#include "lib/schemes/tree/tree.h"
#include "lib/schemes/version1/version1.h"

enum {
    TAIL_SHARE = 4
};

const char *const effort_names[] = {"fast", "balanced", "thorough", NULL};

static reconciler *open_scheme(const block_settings *settings, error_msg *err)
{
    const uint32_t alphabet = settings->model.alphabet;
    if (settings->code != NULL)
        return settings->is_alice
                   ? fixed_encoder_new(settings->code, alphabet, err)
                   : fixed_decoder_new(settings->code, alphabet, settings->iterations,
                                       settings->flooding, err);
    if (settings->model.protocol->has_tree)
        return (settings->is_alice ? tree_encoder_new : tree_decoder_new)(alphabet,
                                                                          settings->effort);
    return (settings->is_alice ? version1_encoder_new : version1_decoder_new)(alphabet,
                                                                              settings->effort);
}

bool block_setup_open(block_setup *self, const block_settings *settings, error_msg *err)
{
    *self = (block_setup){0};
    if (!model_check(&settings->model, err))
        return false;
    *self = (block_setup){.settings = *settings,
                          .rules = model_rules_for(&settings->model, settings->code != NULL),
                          .scheme = open_scheme(settings, err)};
    terms_write(settings, self->terms);
    return self->scheme != NULL;
}

void block_setup_close(block_setup *self)
{
    if (self->scheme != NULL)
        self->scheme->free(self->scheme);
    self->scheme = NULL;
}

static void print_model(FILE *out, const security_model *model)
{
    fprintf(out, "alphabet=%u\nsecurity=%s\neps_sec=%s\n", model->alphabet,
            security_names[model->kind], real_text(model->eps_sec).text);
    if (model->kind == SECURITY_EXTERNAL)
        fprintf(out, "min_entropy=%s\n", real_text(model->min_entropy).text);
    for (size_t i = 0; model->kind == SECURITY_DECOY && i < model->decoy.levels; i++)
        fprintf(
            out, "%s%s at %s%s", i == 0 ? "decoy=" : "", real_text(model->decoy.intensity[i]).text,
            real_text(model->decoy.probability[i]).text, i + 1 < model->decoy.levels ? ", " : "\n");
}

static void print_code(FILE *out, const block_settings *settings)
{
    if (settings->code == NULL) {
        fprintf(out, "code=auto\neffort=%s\n", effort_names[settings->effort]);
        return;
    }
    uint8_t digest[32];
    qc_code_digest(settings->code, digest);
    fputs("code=digest ", out);
    for (size_t i = 0; i < 16; i++)
        fprintf(out, "%02x", digest[i]);
    fputc('\n', out);
}

void terms_write(const block_settings *settings, char terms[TERMS_MAX])
{
    const security_model *model = &settings->model;
    FILE *out = fmemopen(terms, TERMS_MAX, "w");
    REQUIRE(out != NULL);
    /* So no seal that was made under one version passes under another. */
    if (model->protocol->seals_version)
        fprintf(out, "protocol=%" PRIu32 "\ninput=%s\n", model->protocol->number,
                model->sifts ? "events" : "sifted symbols");
    print_model(out, model);
    print_code(out, settings);
    fprintf(out, "authenticate=%s\n%s", settings->without_seals ? "false" : "true",
            settings->more_terms != NULL ? settings->more_terms : "");
    REQUIRE(fclose(out) == 0);
}

static const char *next_line(const char *line)
{
    line += strcspn(line, "\n");
    return line + (*line == '\n');
}

bool terms_match(const char *ours, const char *our_label, const char *theirs,
                 const char *their_label, error_msg *err)
{
    if (strcmp(ours, theirs) == 0)
        return true;
    error_set(err, "the settings differ");
    char separator = ':';
    for (const char *line = ours; *line != '\0'; line = next_line(line)) {
        const size_t name = strcspn(line, "=");
        const char *other = theirs;
        while (*other != '\0' && strncmp(other, line, name + 1) != 0)
            other = next_line(other);
        /* A setting that one side lacks follows from another that differs. */
        if (*other == '\0' || strncmp(line, other, (size_t)(next_line(line) - line)) == 0)
            continue;
        const char *our_value = line + name + 1, *their_value = other + name + 1;
        const error_msg so_far = *err;
        error_set(err, "%s%c %.*s is %.*s %s and %.*s %s", so_far.text, separator, (int)name, line,
                  (int)strcspn(our_value, "\n"), our_value, our_label,
                  (int)strcspn(their_value, "\n"), their_value, their_label);
        separator = ';';
    }
    return false;
}

uint64_t block_reserve_bytes(const block_setup *self)
{
    return self->settings.without_seals ? 0 : AUTH_KEY_BYTES;
}

uint64_t block_random_bytes(const block_setup *self, uint64_t symbols)
{
    const security_model *model = &self->settings.model;
    const uint64_t seed_bits = symbols * bit_width(model->alphabet - 1);
    const uint64_t choice_bytes =
        self->rules.has_parts
            ? symbols / 8
            : sample_random_bytes(sample_limit(model, symbols, self->scheme->granule));
    return choice_bytes + 2 * seed_bits / 8 + 4 * sizeof(uint64_t);
}

forecast_setup block_forecast_setup(const block_setup *self)
{
    return (forecast_setup){.model = &self->settings.model,
                            .scheme = self->scheme,
                            .reserve_bytes = block_reserve_bytes(self)};
}

uint64_t block_size_usual(uint32_t alphabet, bool without_tree)
{
    if (!without_tree)
        return tree_usual_block(alphabet);
    return alphabet == 2 ? 1 << 21 : 1 << 20;
}

uint64_t block_size_with_tail(uint64_t block_symbols)
{
    const uint64_t with_tail = block_symbols + block_symbols / TAIL_SHARE;
    return with_tail < BLOCK_SYMBOLS_MAX ? with_tail : BLOCK_SYMBOLS_MAX;
}

uint64_t block_size_full(const block_setup *self, uint64_t block_symbols)
{
    reconciler *scheme = self->scheme;
    const uint64_t sample = scheme->wanted_sample(scheme, block_symbols);
    return self->settings.model.sifts || sample + scheme->granule > block_symbols
               ? block_symbols
               : block_symbols - (block_symbols - sample) % scheme->granule;
}
