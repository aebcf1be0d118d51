/* ETSI 014 and SKIP without sockets. */
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/prng.h"
#include "node/delivery/api.h"
#include "node/delivery/key_text.h"
#include "tests/support/memory_keys.h"
#include "tests/unit/unit.h"

#define KEYS "/api/v1/keys/"
#define FIRST_ID "00000000-0000-0001-abab-abababababab"
#define SECOND_ID "00000000-0000-0002-abab-abababababab"

enum {
    STOCK_BYTES = 4 << 20
};

static memory_keys keys;
static api_context context;
static consumer_notes notes;
static struct {
    api_responder responder;
    int answers;
    json_t *body;
    api_status status;
} last;

/* a shares with all but `other`; b and c are at the far node, but served here for the test. */
static consumer_table table = {6,
                               {{"a", true, .shares_with = {[1] = true, true, true, true}},
                                {"b", .local = true},
                                {"c", .local = true},
                                {"far", .local = false},
                                {"x/y z", .local = false},
                                {"other", .local = true}}};

static void record(api_responder *self, const api_response *response)
{
    (void)self;
    json_decref(last.body);
    last.body = json_loadb(response->body, response->body_bytes, 0, NULL);
    last.status = response->status;
    last.answers++;
    secret_free(response->body);
}

static void start(void)
{
    key_text_protect();
    keys = memory_keys_start(STOCK_BYTES);
    context = (api_context){&keys.service, &table, {256, "here", "there", 8}, &notes};
    last.responder.respond = record;
}

static void stop(void)
{
    memory_keys_free(&keys);
}

static const char *text(const char *name)
{
    return json_string_value(json_object_get(last.body, name));
}

static json_int_t number(const char *name)
{
    return json_integer_value(json_object_get(last.body, name));
}

static const char *key_member(size_t index, const char *name)
{
    return json_string_value(
        json_object_get(json_array_get(json_object_get(last.body, "keys"), index), name));
}

/* Bodies are written with ' for ". */
static int send_to(api_routes *routes, const char *caller, api_method method, const char *target,
                   const char *body)
{
    char *copy = xstrdup(body != NULL ? body : "");
    for (char *quote = copy; (quote = strchr(quote, '\'')) != NULL;)
        *quote = '"';
    last.answers = 0;
    api_handle(routes, &context, &(api_request){method, target, caller, copy, strlen(copy)},
               &last.responder);
    free(copy);
    ck_assert_int_eq(last.answers, 1);
    ck_assert_msg(last.status == API_OK || text("message") != NULL, "%s: no message", target);
    return (int)last.status;
}

static int etsi(const char *caller, const char *target, const char *body)
{
    return send_to(etsi014_routes, caller, body != NULL ? API_POST : API_GET, target, body);
}

static int skip(const char *caller, const char *target)
{
    return send_to(skip_routes, caller, API_GET, target, NULL);
}

/* Several checks give the same status, so only the words show which one refused. */
static void assert_refused(int status, int expected, const char *words)
{
    ck_assert_int_eq(status, expected);
    ck_assert_msg(strstr(text("message"), words) != NULL, "%s", text("message"));
}

START_TEST(status_names_both_ends_and_keeps_counts_small)
{
    ck_assert_int_eq(etsi("a", KEYS "x%2Fy%20z/status", NULL), 200);
    ck_assert_str_eq(text("slave_SAE_ID"), "x/y z");
    ck_assert_str_eq(text("master_SAE_ID"), "a");
    ck_assert_str_eq(text("target_KME_ID"), "there");
    ck_assert_int_eq(number("stored_key_count"), STOCK_BYTES / 32);
    keys.available = 1000 * 32;
    keys.capacity = 999 * 32;
    etsi("a", KEYS "b/status", NULL);
    ck_assert_str_eq(text("target_KME_ID"), "here");
    ck_assert_int_eq(number("stored_key_count"), 999);
    keys.available = keys.capacity = UINT64_C(1) << 50;
    etsi("a", KEYS "b/status", NULL);
    ck_assert_int_eq(number("stored_key_count"), INT32_MAX);
    ck_assert_int_eq(number("max_key_count"), INT32_MAX);
}

START_TEST(keys_are_padded_base64_and_drawn_for_each_slave)
{
    const char *request = "{'number':2,'size':32,'additional_slave_SAE_IDs':['c','far']}";
    ck_assert_int_eq(etsi("a", KEYS "b/enc_keys", request), 200);
    ck_assert_str_eq(key_member(0, "key_ID"), FIRST_ID);
    ck_assert_str_eq(key_member(0, "key"), "AQIDBA==");
    ck_assert_uint_eq(keys.local_slaves, 2);

    const char *both = "{'key_IDs':[{'key_ID':'" SECOND_ID "'},{'key_ID':'" FIRST_ID "'}]}";
    ck_assert_int_eq(etsi("b", KEYS "a/dec_keys", both), 200);
    ck_assert_str_eq(key_member(0, "key"), "AgMEBQ==");
    ck_assert_int_eq(etsi("b", KEYS "a/dec_keys", both), 400);
    ck_assert_str_eq(text("message"), "one or more keys specified are not found on KME");
    ck_assert_int_eq(etsi("c", KEYS "a/dec_keys?key_ID=00000000-0000-0001-ABAB-ABABABABABAB", NULL),
                     200);
    ck_assert_str_eq(key_member(0, "key_ID"), FIRST_ID);
}

START_TEST(only_named_slaves_collect_and_only_local_consumers_draw)
{
    etsi("a", KEYS "b/enc_keys", NULL);
    assert_refused(etsi("c", KEYS "a/dec_keys?key_ID=" FIRST_ID, NULL), 401, "not drawn for");
    assert_refused(etsi("other", KEYS "a/dec_keys?key_ID=" FIRST_ID, NULL), 401, "may not share");
    assert_refused(etsi("far", KEYS "a/enc_keys", NULL), 401, "not a consumer of this node");
    assert_refused(etsi("nobody", KEYS "a/enc_keys", NULL), 401, "not a consumer of this node");
    assert_refused(etsi("", KEYS "a/enc_keys", NULL), 401, "not a consumer of this node");
    ck_assert_int_eq(etsi("b", KEYS "a/dec_keys?key_ID=" FIRST_ID, NULL), 200);
}

static const struct {
    const char *target, *body;
    uint64_t bytes;
} accepted[] = {
    {KEYS "b/enc_keys", "", 32},
    {KEYS "b/enc_keys?number=3&size=8", "{}", 3},
    {KEYS "b/enc_keys?number=2&flag&&other=1", "{'number':2.0}", 64},
    {"//prefix/kme-1" KEYS "b//enc_keys/", NULL, 32},
    {"HTTPS://kme:443" KEYS "b/enc_keys?number=2", NULL, 64},
    {KEYS "b/enc_keys", "{'additional_slave_SAE_IDs':[]}", 32},
    {KEYS "b/enc_keys", "{'size':null,'additional_slave_SAE_IDs':null}", 32},
    {KEYS "b/enc_keys", "{'additional_target_sae_ids':[],'[[[[[[[[[[[[[[[[[[\\'[[':1}", 32},
    {KEYS "b/enc_keys", "{'extension_optional':[{'abc_x':[1]}],'extension_mandatory':[]}", 32},
    {KEYS "b/enc_keys", "{'extension_optional':{'abc_x':1},'extension_mandatory':{}}", 32},
    {KEYS "b/enc_keys", "{'a':[[[[[[[[[[[[[[[]]]]]]]]]]]]]]]}", 32},
    {KEYS "b/enc_keys?number=1024&size=8192", NULL, 1 << 20},
    {KEYS "b/enc_keys?size=1048576", NULL, 1 << 17},
};

START_TEST(lenient_forms_draw_what_they_ask)
{
    ck_assert_int_eq(etsi("a", accepted[_i].target, accepted[_i].body), 200);
    ck_assert_uint_eq(STOCK_BYTES - keys.available, accepted[_i].bytes);
}

static const struct {
    const char *target, *body;
    int status;
    const char *words;
} refused[] = {
    {KEYS "b/enc_keys?size=12", NULL, 400, "size shall be a multiple of 8"},
    {KEYS "b/enc_keys?size=1048584", NULL, 400, "1 to 1048576"},
    {KEYS "b/enc_keys?number=1025", NULL, 400, "1 to 1024"},
    {KEYS "b/enc_keys?number=1024&size=8200", NULL, 400, "number times size"},
    {KEYS "b/enc_keys?number=0", NULL, 400, "number"},
    {KEYS "b/enc_keys?number=-1", NULL, 400, "number"},
    {KEYS "b/enc_keys?number=", NULL, 400, "number"},
    {KEYS "b/enc_keys?number=18446744073709551617", NULL, 400, "number"},
    {KEYS "b/enc_keys?number=1%002", NULL, 400, "query"},
    {KEYS "b/enc_keys?number=1&number=1", NULL, 400, "twice"},
    {KEYS "b/enc_keys?number=1", "{'number':2}", 400, "differ"},
    {KEYS "b/enc_keys", "{'number':'1'}", 400, "number"},
    {KEYS "b/enc_keys", "{'number':1.5}", 400, "number"},
    {KEYS "b/enc_keys", "{'size':-8}", 400, "size"},
    {KEYS "b/enc_keys", "{'number':1,'number':1}", 400, "duplicate"},
    {KEYS "b/enc_keys", "[]", 400, "JSON object"},
    {KEYS "b/enc_keys", "{\xff", 400, "JSON object"},
    {KEYS "b/enc_keys", "{'a':[[[[[[[[[[[[[[[[]]]]]]]]]]]]]]]]}", 400, "nested"},
    {KEYS "b/enc_keys", "{'extension_mandatory':[{'abc_x':1}]}", 400,
     "not all extension_mandatory parameters are supported"},
    {KEYS "b/enc_keys", "{'extension_mandatory':{'abc_x':1}}", 400, "not all"},
    {KEYS "b/enc_keys", "{'extension_mandatory':['abc_x']}", 400, "array of objects"},
    {KEYS "b/enc_keys", "{'additional_slave_SAE_IDs':'c'}", 400, "an array"},
    {KEYS "b/enc_keys", "{'additional_slave_SAE_IDs':['c',1,2,3,4,5,6,7]}", 400, "at most 7"},
    {KEYS "b/enc_keys", "{'additional_slave_SAE_IDs':['b']}", 400, "twice"},
    {KEYS "b/enc_keys", "{'additional_slave_SAE_IDs':['a']}", 400, "caller"},
    {KEYS "b/enc_keys", "{'additional_slave_SAE_IDs':[1]}", 400, "strings"},
    {KEYS "b/enc_keys", "{'additional_slave_SAE_IDs':['other']}", 401, "may not share"},
    {KEYS "other/enc_keys", NULL, 401, "may not share"},
    {KEYS "a/enc_keys", NULL, 400, "caller"},
    {KEYS "%20/enc_keys", NULL, 400, "not a known"},
    {KEYS "%ff%0a/enc_keys", NULL, 400, "\\xff\\x0a"},
    {KEYS "b%00/enc_keys", NULL, 400, "%00"},
    {KEYS "b/status", "{}", 405, "GET"},
    {KEYS "b/keys", NULL, 404, "path"},
    {"/api/v2/keys/b/enc_keys", NULL, 404, "path"},
    {"/1/2/3/4/5/6/7/8/9/10/11/12" KEYS "b/enc_keys", NULL, 400, "parts"},
    {KEYS "b/dec_keys", NULL, 400, "key_ID"},
    {KEYS "b/dec_keys", "{'key_IDs':[]}", 400, "key_IDs"},
    {KEYS "b/dec_keys", "{'key_IDs':['" FIRST_ID "']}", 400, "UUID"},
    {KEYS "b/dec_keys?key_ID=" FIRST_ID "0", NULL, 400, "UUID"},
    {KEYS "b/dec_keys?key_ID=00000000-0000-0001-abab0abababababab", NULL, 400, "UUID"},
    {KEYS "b/dec_keys?key_ID=" FIRST_ID, "{'key_IDs':[{'key_ID':'" FIRST_ID "'}]}", 400, "either"},
};

START_TEST(refusals_say_why_and_draw_nothing)
{
    assert_refused(etsi("a", refused[_i].target, refused[_i].body), refused[_i].status,
                   refused[_i].words);
    ck_assert_uint_eq(keys.drawn, 0);
}

START_TEST(min_key_size_is_reported_and_enforced)
{
    context.settings.least_key_bits = 256;
    etsi("a", KEYS "b/status", NULL);
    ck_assert_int_eq(number("min_key_size"), 256);
    assert_refused(etsi("a", KEYS "b/enc_keys?size=248", NULL), 400, "min_key_size");
    assert_refused(skip("a", "/key?remoteSystemID=b&size=32"), 400, "min_key_size");
    ck_assert_uint_eq(keys.drawn, 0);
    ck_assert_int_eq(etsi("a", KEYS "b/enc_keys?size=256", NULL), 200);
}

START_TEST(entropy_is_free_of_the_sizes_of_keys)
{
    context.settings.key_bits = context.settings.least_key_bits = 512;
    ck_assert_int_eq(skip("a", "https://kp.example/entropy"), 200);
    ck_assert_int_eq(number("minentropy"), 256);
    ck_assert_int_eq(skip("a", "/entropy?minentropy=8"), 200);
    ck_assert_int_eq(number("minentropy"), 8);
}

START_TEST(entropy_is_fresh_in_both_halves)
{
    ck_assert_int_eq(skip("a", "/entropy"), 200);
    char *first = xstrdup(text("randomStr"));
    ck_assert_int_eq(skip("a", "/entropy"), 200);
    ck_assert_mem_ne(text("randomStr"), first, 32);
    ck_assert_mem_ne(text("randomStr") + 32, first + 32, 32);
    free(first);
}

START_TEST(an_empty_store_is_a_server_side_failure)
{
    keys.available = 63;
    ck_assert_int_eq(etsi("a", KEYS "b/enc_keys?number=2", NULL), 503);
    ck_assert_int_eq(skip("a", "/key?remoteSystemID=b&size=512"), 503);
}

START_TEST(skip_serves_hex_from_the_same_keys)
{
    ck_assert_int_eq(skip("b", "/capabilities"), 200);
    ck_assert_str_eq(text("localSystemID"), "b");
    ck_assert_uint_eq(json_array_size(json_object_get(last.body, "remoteSystemID")), 1);

    ck_assert_int_eq(skip("a", "/key?remoteSystemID=b&size=136"), 200);
    ck_assert_str_eq(text("keyId"), "0000000000000001abababababababab");
    ck_assert_str_eq(text("key"), "0102030405060708090a0b0c0d0e0f1011");
    assert_refused(skip("c", "/key/0000000000000001abababababababab?remoteSystemID=a"), 400,
                   "waits for this system");
    ck_assert_int_eq(skip("b", "/key/0000000000000001ABABABABABABABAB?remoteSystemID=a"), 200);
    ck_assert_str_eq(text("key"), "0102030405060708090a0b0c0d0e0f1011");
    assert_refused(skip("b", "/key/0000000000000001abababababababab?remoteSystemID=a"), 400,
                   "waits for this system");

    ck_assert_int_eq(skip("a", "/entropy?minentropy=128"), 200);
    ck_assert_uint_eq(strlen(text("randomStr")), 32);
    ck_assert_int_eq(number("minentropy"), 128);
    assert_refused(skip("a", "/key"), 400, "remoteSystemID is missing");
    assert_refused(skip("a", "/key/01?remoteSystemID=b"), 400, "32 hexadecimal digits");
    ck_assert_int_eq(skip("a", "/keys"), 404);
    ck_assert_int_eq(send_to(skip_routes, "a", API_POST, "/key?remoteSystemID=b", NULL), 405);
    ck_assert_uint_eq(keys.drawn, 1);
}

START_TEST(damaged_requests_get_one_answer_and_refusals_cost_nothing)
{
    prng random = prng_seeded(5, 0);
    int served = 0;
    for (int round = 0; round < 3000; round++) {
        char target[] = KEYS "b/enc_keys?size=64";
        char body[] = "{'number':2,'additional_slave_SAE_IDs':['c'],'extension_optional':[{}]}";
        char *victim = round % 2 == 0 ? target : body;
        victim[prng_below(&random, (uint32_t)strlen(victim))] = (char)prng_below(&random, 256);
        const uint64_t before = keys.drawn;
        const bool ok = etsi("a", target, body) == 200;
        ck_assert_int_eq(keys.drawn > before, ok);
        served += ok;
    }
    ck_assert(served > 0 && served < 3000);
}

void unit_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, stop);
    tcase_add_test(tests, status_names_both_ends_and_keeps_counts_small);
    tcase_add_test(tests, keys_are_padded_base64_and_drawn_for_each_slave);
    tcase_add_test(tests, only_named_slaves_collect_and_only_local_consumers_draw);
    tcase_add_loop_test(tests, lenient_forms_draw_what_they_ask, 0, ARRAY_LENGTH(accepted));
    tcase_add_loop_test(tests, refusals_say_why_and_draw_nothing, 0, ARRAY_LENGTH(refused));
    tcase_add_test(tests, min_key_size_is_reported_and_enforced);
    tcase_add_test(tests, entropy_is_free_of_the_sizes_of_keys);
    tcase_add_test(tests, entropy_is_fresh_in_both_halves);
    tcase_add_test(tests, an_empty_store_is_a_server_side_failure);
    tcase_add_test(tests, skip_serves_hex_from_the_same_keys);
    tcase_add_test(tests, damaged_requests_get_one_answer_and_refusals_cost_nothing);
}
