#include "node/base/export_config.h"

#include <ctype.h>
#include <string.h>

#include "proto/key_service.h"

const char *const export_layout_names[] = {"raw", "hex", "qcrypto", NULL};

enum {
    USUAL_FILE_BYTES = 65536,
    USUAL_HEX_LINES = 4096, /* what qkd-net expects */
    SUFFIX_MAX = 16,
    REMOTE_ID_MAX = 64,
};

#define PLAIN "._-abcdefghijklmnopqrstuvwxyz0123456789"

static bool is_made_of(const char *text, const char *characters, size_t longest)
{
    const size_t length = strspn(text, characters);
    return length <= longest && text[length] == '\0';
}

static void read_names(settings_group group, export_config *export)
{
    const bool raw = export->layout == EXPORT_RAW;
    if (settings_has(group, raw ? "remote_id" : "suffix"))
        settings_problem(group, raw ? "remote_id" : "suffix", "has no use in the layout \"%s\"",
                         export_layout_names[export->layout]);
    if (!raw)
        settings_require(group, "remote_id", "give the name by which the KMS knows the far site");
    export->suffix = settings_text(group, "suffix", ".key");
    export->remote_id = settings_text(group, "remote_id", "remote");
    if (!is_made_of(export->suffix, PLAIN, SUFFIX_MAX)) {
        settings_problem(group, "suffix", "must be at most %d of a-z, 0-9, '.', '_' and '-'",
                         SUFFIX_MAX);
        export->suffix = "";
    }
    if (!isalnum((unsigned char)export->remote_id[0]) ||
        !is_made_of(export->remote_id, PLAIN "ABCDEFGHIJKLMNOPQRSTUVWXYZ", REMOTE_ID_MAX))
        settings_problem(group, "remote_id",
                         "must be 1 to %d letters, digits and . _ -, starting with a letter or a "
                         "digit",
                         REMOTE_ID_MAX);
}

void export_config_read(settings_group root, uint64_t store_bytes, export_config *export)
{
    if (!settings_has(root, "export"))
        return;
    const settings_group group = settings_subgroup(root, "export");
    settings_require(group, "folder", "name the folder that the KMS reads");
    export->folder = settings_path(group, "folder", NULL);
    export->layout =
        (export_layout)settings_choice(group, "layout", EXPORT_RAW, export_layout_names);
    const bool whole_files = export->layout == EXPORT_HEX;
    export->file_bytes = settings_count(
        group, "file_bytes", whole_files ? USUAL_HEX_LINES * EXPORT_UNIT_BYTES : USUAL_FILE_BYTES,
        EXPORT_UNIT_BYTES, KEY_BATCH_MAX_BYTES);
    if (export->file_bytes % EXPORT_UNIT_BYTES != 0)
        settings_problem(group, "file_bytes", "must be a multiple of %d", EXPORT_UNIT_BYTES);
    /* A block may need a third of the store, and must still fit beside an unfinished file. */
    else if (whole_files && 2 * export->file_bytes > store_bytes)
        settings_problem(group, "file_bytes", "can be at most half of store_bytes in this layout");
    export->max_files = settings_count(group, "max_files", 1000, 1, 100000);
    read_names(group, export);
}
