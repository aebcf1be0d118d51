#include "lib/formats/keys/claim_json.h"

#include <errno.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/files.h"
#include "lib/formats/text_file.h"

/* That of the largest alphabet. */
static const double MIN_ENTROPY_MAX = 12;
/* Doubles hold every whole number up to here. */
static const double COUNT_MAX = 0x1p53;

static const char *const members[] = {"min_entropy", "key_detections", "test_detections",
                                      "test_errors", NULL};

/* A misspelt member must not leave a more generous default in force. */
static bool check_members(json_t *object, error_msg *err)
{
    for (void *at = json_object_iter(object); at != NULL; at = json_object_iter_next(object, at)) {
        if (text_find(json_object_iter_key(at), members) >= 0)
            continue;
        char *shown = text_printable(json_object_iter_key(at));
        char *known = text_choices(members);
        error_set(err, "the member '%.64s' is unknown; use %s", shown, known);
        free(known);
        free(shown);
        return false;
    }
    return true;
}

static bool take_counts(uint64_t counts[DECOY_LEVELS], size_t levels, const json_t *object,
                        const char *name, error_msg *err)
{
    const json_t *list = json_object_get(object, name);
    bool ok =
        levels >= DECOY_LEAST_LEVELS && levels <= DECOY_LEVELS && json_array_size(list) == levels;
    for (size_t level = 0; ok && level < levels; level++) {
        const json_t *item = json_array_get(list, level);
        const double count = json_number_value(item);
        ok = json_is_number(item) && count >= 0 && count < COUNT_MAX &&
             count == (double)(uint64_t)count;
        counts[level] = ok ? (uint64_t)count : 0;
    }
    return ok || FAIL(err,
                      "%s must list a whole count below 2^53 for each intensity: signal, decoy "
                      "and, if there are three, weakest",
                      name);
}

static bool take_claim(entropy_claim *claim, json_t *root, error_msg *err)
{
    if (!check_members(root, err))
        return false;
    const json_t *entropy = json_object_get(root, "min_entropy");
    if (json_object_size(root) == 0 || (entropy != NULL && json_object_size(root) > 1))
        return FAIL(err, "state either min_entropy, as in {\"min_entropy\": 0.8}, or "
                         "key_detections, test_detections and test_errors");
    if (entropy == NULL) {
        const size_t levels = json_array_size(json_object_get(root, "key_detections"));
        claim->kind = CLAIM_DECOY;
        claim->listed_levels = (uint32_t)levels;
        return take_counts(claim->counts.key_detections, levels, root, "key_detections", err) &&
               take_counts(claim->counts.test_detections, levels, root, "test_detections", err) &&
               take_counts(claim->counts.test_errors, levels, root, "test_errors", err);
    }
    claim->kind = CLAIM_MIN_ENTROPY;
    claim->min_entropy = json_number_value(entropy);
    if (!json_is_number(entropy) || claim->min_entropy < 0 || claim->min_entropy > MIN_ENTROPY_MAX)
        return FAIL(err, "min_entropy must be a number of bits a symbol, from 0 to %g",
                    MIN_ENTROPY_MAX);
    return true;
}

/* Jansson's own message quotes the text, which could be a key file under the wrong name. */
static const char *syntax_fault(const char *text, const json_error_t *problem)
{
    if (json_error_code(problem) == json_error_duplicate_key)
        return "a member comes twice";
    const char *last =
        text + strnlen(text, (size_t)(problem->position > 0 ? problem->position - 1 : 0));
    const char *before = last;
    while (before > text && strchr(" \t\r\n", before[-1]) != NULL)
        before--;
    if ((*last == '}' || *last == ']') && before > text && before[-1] == ',')
        return "JSON allows no trailing comma";
    if (*last == '\'')
        return "JSON needs double quotes";
    if (json_error_code(problem) == json_error_premature_end_of_input && strchr(text, '{') != NULL)
        return "the object is never closed";
    return "not a JSON object";
}

static json_t *parse_json(const char *data, size_t length, error_msg *err)
{
    char *text = text_file_decode(data, &length);
    if (text == NULL) {
        error_set(err, "it is not text; write JSON in UTF-8 or UTF-16");
        return NULL;
    }
    json_error_t problem;
    json_t *root =
        json_loadb(text, length, JSON_REJECT_DUPLICATES | JSON_DECODE_INT_AS_REAL, &problem);
    const bool counts = strstr(text, "detections") != NULL || strstr(text, "errors") != NULL;
    if (root == NULL)
        error_set(err, "line %d, column %d: %s; write a claim such as %s", problem.line,
                  problem.column, syntax_fault(text, &problem),
                  counts
                      ? "{\"key_detections\": [9400, 590, 10], \"test_detections\": [940, 59, 1], "
                        "\"test_errors\": [9, 1, 0]}"
                      : "{\"min_entropy\": 0.8}");
    secret_free(text);
    return root;
}

bool claim_parse(entropy_claim *claim, const char *text, size_t length, error_msg *err)
{
    *claim = (entropy_claim){.kind = CLAIM_NONE};
    if (length > CLAIM_BYTES_MAX)
        return FAIL(err, "a claim may have at most %d bytes", CLAIM_BYTES_MAX);
    json_t *root = parse_json(text, length, err);
    if (root == NULL)
        return false;
    entropy_claim stated = {.kind = CLAIM_NONE};
    const bool ok = take_claim(&stated, root, err);
    json_decref(root);
    if (ok)
        *claim = stated;
    return ok;
}

bool claim_load(entropy_claim *claim, const char *path, error_msg *err)
{
    *claim = (entropy_claim){.kind = CLAIM_NONE};
    /* Not stat: a dangling link is a claim that cannot be read, not the lack of one. */
    struct stat status;
    if (lstat(path, &status) != 0 && (errno == ENOENT || errno == ENAMETOOLONG))
        return true;
    size_t length = 0;
    char *text = file_load(path, CLAIM_BYTES_MAX, &length, err);
    if (text == NULL)
        return false;
    const bool ok = claim_parse(claim, text, length, err);
    secret_free(text);
    if (!ok)
        error_prefix(err, "%s", path);
    return ok;
}

bool claim_check_levels(const entropy_claim *claim, uint32_t levels, error_msg *err)
{
    return claim->kind != CLAIM_DECOY || levels == 0 || claim->listed_levels == levels ||
           FAIL(err, "its claim has counts for %u intensities, but the link is set up for %u",
                claim->listed_levels, levels);
}
