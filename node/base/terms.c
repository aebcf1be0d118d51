#include "node/base/terms.h"

#include <inttypes.h>
#include <string.h>

#include "lib/base/text.h"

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

static void print_code(FILE *out, const node_config *config)
{
    if (config->code == NULL) {
        fprintf(out, "code=auto\neffort=%s\n", effort_names[config->effort]);
        return;
    }
    uint8_t digest[32];
    qc_code_digest(config->code, digest);
    fputs("code=digest ", out);
    for (size_t i = 0; i < 16; i++)
        fprintf(out, "%02x", digest[i]);
    fputc('\n', out);
}

void terms_write(const node_config *config, char terms[TERMS_MAX])
{
    FILE *out = fmemopen(terms, TERMS_MAX, "w");
    REQUIRE(out != NULL);
    /* Seals cover the terms, so none that was made under one version passes under another. */
    if (config->model.protocol->seals_version)
        fprintf(out, "protocol=%" PRIu32 "\ninput=%s\n", config->model.protocol->number,
                config->model.sifts ? "events" : "sifted symbols");
    print_model(out, &config->model);
    print_code(out, config);
    fprintf(out, "authenticate=%s\nblock_symbols=%" PRIu64 "\nblocks_in_flight=%" PRIu64 "\n",
            config->authenticate ? "true" : "false", config->block_symbols,
            config->blocks_in_flight);
    fprintf(out, "store_bytes=%" PRIu64 "\nwhen_full=%s\n", config->store_bytes,
            config->retire_when_full ? "retire" : "pause");
    if (config->export.layout != EXPORT_RAW)
        fprintf(out, "export=%s files of %" PRIu64 " bytes\n",
                export_layout_names[config->export.layout], config->export.file_bytes);
    else if (config->export.folder != NULL)
        fprintf(out, "export=files *%s of %" PRIu64 " bytes\n", config->export.suffix,
                config->export.file_bytes);
    else
        fputs("export=off\n", out);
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
