#include <string.h>

#include "lib/base/text.h"
#include "lib/formats/codes/code_formats.h"
#include "lib/formats/text_file.h"

enum {
    FORMAT_VERSION = 1,
    /* A code of more blocks is written as a list of its circulants. */
    MAX_WRITTEN_BLOCKS = 1 << 16
};

static const char *const setting_names[] = {"version", "field",   "lift",       "powers", "scales",
                                            "rows",    "columns", "circulants", NULL};

/* A step that fails leaves the setting at fault in `place`. */
typedef struct {
    const config_setting_t *root, *place;
    error_msg *err;
} config_reader;

static bool check_names(config_reader *reader)
{
    for (int i = 0; i < config_setting_length(reader->root); i++) {
        reader->place = config_setting_get_elem(reader->root, (unsigned)i);
        const char *name = config_setting_name(reader->place);
        if (text_find(name, setting_names) < 0)
            return FAIL(reader->err,
                        "unknown setting '%.40s'; a code has field, lift, powers and scales", name);
    }
    return true;
}

static bool has(const config_reader *reader, const char *name)
{
    return config_setting_get_member(reader->root, name) != NULL;
}

static bool find(config_reader *reader, const char *name)
{
    const config_setting_t *setting = config_setting_get_member(reader->root, name);
    reader->place = setting != NULL ? setting : reader->root;
    return setting != NULL ||
           FAIL(reader->err, "'%s' is missing; a code has field, lift, powers and scales", name);
}

static bool integer_here(const config_reader *reader, long long min, long long max,
                         long long *value)
{
    const int type = config_setting_type(reader->place);
    *value = config_setting_get_int64(reader->place);
    return (type == CONFIG_TYPE_INT || type == CONFIG_TYPE_INT64) && *value >= min && *value <= max;
}

static bool read_integer(config_reader *reader, const char *name, long long min, long long max,
                         long long *value)
{
    return find(reader, name) &&
           (integer_here(reader, min, max, value) ||
            FAIL(reader->err, "%s must be a whole number from %lld to the limit of %lld", name, min,
                 max));
}

static bool check_version(config_reader *reader)
{
    long long version = 0;
    if (!has(reader, "version"))
        return true;
    return read_integer(reader, "version", 1, INT32_MAX, &version) &&
           (version == FORMAT_VERSION ||
            FAIL(reader->err, "this program reads code files of version %d only; upgrade it",
                 FORMAT_VERSION));
}

static unsigned sequence_length(const config_setting_t *setting)
{
    const bool is_sequence = config_setting_is_list(setting) || config_setting_is_array(setting);
    return is_sequence ? (unsigned)config_setting_length(setting) : 0;
}

/* Finds a matrix and checks that it is a rectangle. */
static bool find_matrix(config_reader *reader, const char *name, unsigned *rows, unsigned *columns)
{
    if (!find(reader, name))
        return false;
    const config_setting_t *matrix = reader->place;
    *rows = sequence_length(matrix);
    *columns = *rows > 0 ? sequence_length(config_setting_get_elem(matrix, 0)) : 0;
    if (*columns == 0)
        return FAIL(reader->err, "%s must be a list of rows, like ( [1,1,1], [1,2,3] )", name);
    for (unsigned i = 1; i < *rows; i++) {
        reader->place = config_setting_get_elem(matrix, i);
        if (sequence_length(reader->place) != *columns)
            return FAIL(reader->err, "row %u of %s has %u entries, but row 1 has %u", i + 1, name,
                        sequence_length(reader->place), *columns);
    }
    reader->place = matrix;
    return true;
}

static bool read_entry(config_reader *reader, const config_setting_t *matrix, unsigned row,
                       unsigned column, long long min, long long max, long long *value)
{
    reader->place = config_setting_get_elem(config_setting_get_elem(matrix, row), column);
    return integer_here(reader, min, max, value) ||
           FAIL(reader->err, "row %u, column %u of %s must be a whole number from %lld to %lld",
                row + 1, column + 1, config_setting_name(matrix), min, max);
}

/* Scales may be NULL, for all ones. The scale of an empty block is not used. */
static bool read_blocks(config_reader *reader, qc_code *code, const config_setting_t *powers,
                        const config_setting_t *scales)
{
    for (unsigned i = 0; i < code->rows; i++) {
        for (unsigned j = 0; j < code->columns; j++) {
            long long power = 0, scale = 1;
            if (!read_entry(reader, powers, i, j, -1, code->lift - 1, &power) ||
                (scales != NULL && !read_entry(reader, scales, i, j, power < 0 ? -1 : 1,
                                               code->field->order - 1, &scale)))
                return false;
            if (power >= 0)
                *qc_block_at(code, i, j) = (qc_block){(uint16_t)power, (uint8_t)scale};
        }
    }
    return true;
}

static bool read_matrices(config_reader *reader, qc_code *code)
{
    const config_setting_t *powers = reader->place;
    if (code->field->order == 2 && !has(reader, "scales"))
        return read_blocks(reader, code, powers, NULL);
    unsigned rows = 0, columns = 0;
    if (!find_matrix(reader, "scales", &rows, &columns))
        return false;
    if (rows != code->rows || columns != code->columns)
        return FAIL(reader->err, "scales is %u by %u, but powers is %u by %u", rows, columns,
                    code->rows, code->columns);
    return read_blocks(reader, code, powers, reader->place);
}

static bool read_circulants(config_reader *reader, qc_code *code)
{
    unsigned count = 0, width = 0;
    if (!find_matrix(reader, "circulants", &count, &width))
        return false;
    const config_setting_t *list = reader->place;
    if (width != 4)
        return FAIL(reader->err, "each of the circulants is [row, column, power, scale]");
    for (unsigned i = 0; i < count; i++) {
        long long row = 0, column = 0, power = 0, scale = 0;
        if (!read_entry(reader, list, i, 0, 0, code->rows - 1, &row) ||
            !read_entry(reader, list, i, 1, 0, code->columns - 1, &column) ||
            !read_entry(reader, list, i, 2, 0, code->lift - 1, &power) ||
            !read_entry(reader, list, i, 3, 1, code->field->order - 1, &scale))
            return false;
        qc_block *block = qc_block_at(code, (size_t)row, (size_t)column);
        if (block->scale != 0)
            return FAIL(reader->err, "a second circulant for row %lld, column %lld", row, column);
        *block = (qc_block){(uint16_t)power, (uint8_t)scale};
    }
    return true;
}

static bool read_shape(config_reader *reader, bool listed, unsigned *rows, unsigned *columns)
{
    const bool matrices = has(reader, "powers") || has(reader, "scales");
    if (matrices && (listed || has(reader, "rows") || has(reader, "columns")))
        return FAIL(reader->err, "give either powers and scales, or rows, columns and circulants");
    if (!listed)
        return find_matrix(reader, "powers", rows, columns);
    long long down = 0, across = 0;
    const bool read = read_integer(reader, "rows", 1, QC_MAX_ROWS, &down) &&
                      read_integer(reader, "columns", 1, QC_MAX_COLUMNS, &across);
    *rows = (unsigned)down;
    *columns = (unsigned)across;
    return read;
}

static qc_code *read_code(config_reader *reader)
{
    long long field = 0, lift = 0;
    unsigned rows = 0, columns = 0;
    if (!check_version(reader) || !check_names(reader) ||
        !read_integer(reader, "lift", 1, QC_MAX_LIFT, &lift) ||
        !read_integer(reader, "field", 2, GF_MAX_ORDER, &field))
        return NULL;
    const bool listed = has(reader, "circulants");
    /* qc_code_new refuses a wrong field, at that setting's line. */
    if (gf_get((uint64_t)field) != NULL && !read_shape(reader, listed, &rows, &columns))
        return NULL;
    qc_code *code = qc_code_new((uint64_t)field, (uint64_t)lift, rows, columns, reader->err);
    if (code == NULL || (listed ? read_circulants : read_matrices)(reader, code))
        return code;
    qc_code_free(code);
    return NULL;
}

/* A code has no strings, and libconfig leaks one that it meets at a syntax error. */
static bool free_of_strings(const char *name, const char *text, error_msg *err)
{
    const char *comment_end = NULL;
    for (unsigned line = 1; *text != '\0'; line += *text++ == '\n') {
        if (comment_end != NULL) {
            if (strncmp(text, comment_end, strlen(comment_end)) == 0) {
                text += strlen(comment_end) - 1;
                comment_end = NULL;
            }
        } else if (*text == '#' || strncmp(text, "//", 2) == 0) {
            comment_end = "\n";
        } else if (strncmp(text, "/*", 2) == 0) {
            comment_end = "*/";
            text++;
        } else if (*text == '@') {
            break; /* config_text_parse refuses the directive by name */
        } else if (*text == '"') {
            return FAIL(err, "%s:%u: a code file holds only numbers; remove the quotes", name,
                        line);
        }
    }
    return true;
}

qc_code *code_config_parse(const char *name, const char *text, error_msg *err)
{
    config_t config;
    config_init(&config);
    qc_code *code = NULL;
    if (free_of_strings(name, text, err) &&
        config_text_parse(&config, name, text, strlen(text), err)) {
        config_reader reader = {config_root_setting(&config), config_root_setting(&config), err};
        code = read_code(&reader);
        const unsigned line = config_setting_source_line(reader.place);
        if (code == NULL)
            error_prefix(err, "%s:%u", name, line > 0 ? line : 1);
    }
    config_destroy(&config);
    return code;
}

static void print_matrix(FILE *out, const qc_code *code, bool powers)
{
    fprintf(out, "%s = (\n", powers ? "powers" : "scales");
    for (size_t i = 0; i < code->rows; i++) {
        for (size_t j = 0; j < code->columns; j++) {
            const qc_block *block = qc_block_at(code, i, j);
            fprintf(out, "%s%d", j == 0 ? "    [" : ", ",
                    powers ? qc_written_power(block) : block->scale);
        }
        fputs(i + 1 < code->rows ? "],\n" : "]\n);\n", out);
    }
}

static void print_circulants(FILE *out, const qc_code *code)
{
    fprintf(out, "rows = %u;\ncolumns = %u;\n# row, column, power, scale\ncirculants = (",
            code->rows, code->columns);
    const char *joint = "";
    for (size_t i = 0; i < (size_t)code->rows * code->columns; i++) {
        if (code->blocks[i].scale != 0) {
            fprintf(out, "%s\n    [%zu, %zu, %u, %u]", joint, i / code->columns, i % code->columns,
                    code->blocks[i].power, code->blocks[i].scale);
            joint = ",";
        }
    }
    fputs("\n);\n", out);
}

void code_config_write(FILE *out, const qc_code *code)
{
    fprintf(out,
            "# A quasi-cyclic LDPC code for qkdrecon. Row r of a block holds its scale in column\n"
            "# (r - power) mod lift, and a power of -1 is an empty block.\n"
            "version = %d;\nfield = %u;\nlift = %u;\n",
            FORMAT_VERSION, code->field->order, code->lift);
    if (code->rows * code->columns > MAX_WRITTEN_BLOCKS) {
        print_circulants(out, code);
        return;
    }
    print_matrix(out, code, true);
    if (code->field->order > 2)
        print_matrix(out, code, false);
}
