#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/formats/keys/claim_json.h"
#include "tests/unit/unit.h"

static entropy_claim claim;
static error_msg err;

static bool parse(const char *text)
{
    return claim_parse(&claim, text, strlen(text), &err);
}

START_TEST(both_kinds_are_read)
{
    ck_assert(parse("\xef\xbb\xbf{\"min_entropy\": 0.75}\r\n"));
    ck_assert(claim.kind == CLAIM_MIN_ENTROPY && claim.min_entropy == 0.75);
    ck_assert(parse("{\"test_errors\": [7, 8, 0], \"key_detections\": [1e10, 2.0, 3],"
                    " \"test_detections\": [40, 50, 60]}"));
    const decoy_counts expected = {{10000000000, 2, 3}, {40, 50, 60}, {7, 8, 0}};
    ck_assert(claim.kind == CLAIM_DECOY);
    ck_assert(memcmp(&claim.counts, &expected, sizeof expected) == 0);
    ck_assert(claim_check_levels(&claim, 3, &err) && !claim_check_levels(&claim, 2, &err));
    ck_assert(parse("{\"key_detections\": [1, 2], \"test_detections\": [3, 4],"
                    " \"test_errors\": [0, 1]}"));
    const decoy_counts of_two = {{1, 2, 0}, {3, 4, 0}, {0, 1, 0}};
    ck_assert(memcmp(&claim.counts, &of_two, sizeof of_two) == 0);
    ck_assert(claim_check_levels(&claim, 2, &err) && !claim_check_levels(&claim, 3, &err));
}
END_TEST

static const char *const refusals[][2] = {
    {"0110100", "line 1"},
    {"10110100", "line 1"}, /* one token, which the parser's own message would quote whole */
    {"[]", "state either"},
    {"{}", "state either"},
    {"{\"min_entropy\": 1,\n}", "trailing comma; write a claim such as {\"min_entropy"},
    {"{\"test_errors\": [1, 2, 3,]}", "trailing comma; write a claim such as {\"key_detections"},
    {"{'min_entropy': 1}", "double quotes"},
    {"{\"min_entropy\": 1", "never closed"},
    {"{\"min_entropy\": 1, \"test_errors\": [1, 1, 1]}", "state either"},
    {"{\"min_entropy\": 0.1, \"min_entropy\": 1}", "twice"},
    {"{\"min-entropy\": 0.1}", "'min-entropy' is unknown"},
    {"{\"min_entropy\": \"0.1\"}", "must be a number"},
    {"{\"min_entropy\": -0.1}", "from 0 to 12"},
    {"{\"min_entropy\": 80}", "from 0 to 12"},
    {"{\"key_detections\": [1, 2, 3, 4]}", "key_detections must"},
    {"{\"key_detections\": [1]}", "key_detections must"},
    {"{\"key_detections\": [1, 2], \"test_detections\": [1, 2, 3]}", "test_detections must"},
    {"{\"key_detections\": [1, 2.5, 3]}", "key_detections must"},
    {"{\"key_detections\": [1, -2, 3]}", "key_detections must"},
    {"{\"key_detections\": [1, 1e30, 3]}", "key_detections must"},
    {"{\"key_detections\": [1, 2, 3]}", "test_detections must"},
};

START_TEST(mistakes_are_named)
{
    ck_assert(parse("{\"min_entropy\": 1}")); /* which must not outlast the refusal */
    ck_assert(!parse(refusals[_i][0]));
    ck_assert_msg(strstr(err.text, refusals[_i][1]) != NULL, "%s", err.text);
    ck_assert(claim.kind == CLAIM_NONE && strstr(err.text, "0110") == NULL);
}
END_TEST

START_TEST(wide_encodings_are_read)
{
    const char *json = "{\"min_entropy\": 0.75}\r\n";
    const size_t unit = _i & 1 ? 4 : 2, low = _i & 2 ? unit - 1 : 0, marked = _i >= 4;
    uint8_t wide[128] = {0};
    for (size_t i = 0; i < marked + strlen(json); i++)
        wide[unit * i + low] = i < marked ? 0xff : (uint8_t)json[i - marked];
    wide[low ^ 1] = marked ? 0xfe : 0;
    ck_assert_msg(claim_parse(&claim, (char *)wide, unit * (marked + strlen(json)), &err), "%s",
                  err.text);
    ck_assert(claim.min_entropy == 0.75);
}
END_TEST

START_TEST(files_load_and_may_be_missing)
{
    char path[] = "/tmp/qkdrecon-claim-XXXXXX";
    const int descriptor = mkstemp(path);
    ck_assert(write(descriptor, "{\"min_entropy\": 2}", 18) == 18);
    ck_assert(claim_load(&claim, path, &err) && claim.min_entropy == 2);
    ck_assert(ftruncate(descriptor, CLAIM_BYTES_MAX + 1) == 0);
    ck_assert(!claim_load(&claim, path, &err) && strstr(err.text, "4096") != NULL);
    ck_assert(close(descriptor) == 0 && unlink(path) == 0);
    ck_assert(parse("{\"min_entropy\": 1}"));
    ck_assert(claim_load(&claim, path, &err) && claim.kind == CLAIM_NONE);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_test(tests, both_kinds_are_read);
    tcase_add_loop_test(tests, mistakes_are_named, 0, ARRAY_LENGTH(refusals));
    tcase_add_loop_test(tests, wide_encodings_are_read, 0, 8);
    tcase_add_test(tests, files_load_and_may_be_missing);
}
