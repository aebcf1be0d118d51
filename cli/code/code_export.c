#include "cli/code/code_commands.h"
#include "cli/output/output.h"
#include "common/log.h"
#include "lib/formats/codes/code_file.h"

enum {
    FORMAT_BY_FIELD = -1,
    FORMAT_CODE_FILE = ALIST_EXPONENTS + 1
};

static const char *const formats[] = {
    [ALIST_PATTERN] = "alist",
    [ALIST_ELEMENTS] = "nb-alist",
    [ALIST_EXPONENTS] = "nb-alist-exp",
    [FORMAT_CODE_FILE] = "code",
    NULL,
};

static bool write_code(const qc_code *code, int format, const char *path, error_msg *err)
{
    const bool binary = code->field->order == 2;
    if (format == FORMAT_BY_FIELD)
        format = binary ? ALIST_PATTERN : ALIST_ELEMENTS;
    if (format == ALIST_PATTERN && !binary)
        log_line(LOG_NOTICE, "alist holds only the graph; nb-alist keeps the coefficients too");
    FILE *out = output_open(path, err);
    if (out == NULL)
        return false;
    if (format == FORMAT_CODE_FILE)
        code_config_write(out, code);
    else
        code_alist_write(out, code, (alist_style)format);
    return output_close(out, path, err);
}

static int run_export(int argc, char **argv)
{
    const char *name = NULL, *path = NULL;
    int format = FORMAT_BY_FIELD;
    const option_spec *options = (const option_spec[]){
        {"format", 0, "NAME", "default: alist for a binary code, nb-alist for others",
         .choice = &format, .choices = formats},
        {"output", 'o', "FILE", "default: standard output", .text = &path},
        {0},
    };
    const command_line line = {
        .usage = "qkdrecon code export CODE",
        .description = "Writes a code's parity-check matrix in one of these formats:\n"
                       "  alist         MacKay's, without coefficients\n"
                       "  nb-alist      non-binary alist, with field elements\n"
                       "  nb-alist-exp  non-binary alist, with their exponents\n"
                       "  code          qkdrecon's own code file",
        .example = "qkdrecon code export C1 --format nb-alist -o c1.alist",
        .options = options,
        .operand_count = 1,
        .operands = &name,
    };
    options_parse(&line, argc, argv);
    if (path != NULL && !code_is_builtin(name) && output_same_file(name, path))
        return usage_error("%s is the code itself; choose another name for the output", path);

    error_msg err;
    qc_code *code = code_load(name, &err);
    const bool done = code != NULL && write_code(code, format, path, &err);
    qc_code_free(code);
    return done ? EXIT_DONE : usage_error("%s", err.text);
}

const command code_export_command = {"export", "write a code as alist or non-binary alist",
                                     run_export};
