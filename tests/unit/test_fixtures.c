/*
 * A Bob of this version must follow what the Alice of each earlier one said, to the same key. What
 * he asks for under `auto` is his own choice, and may be tuned. Her recorded answers then no longer
 * fit, so the replay ends there, and the live releases of the system tests cover the rest.
 */
#include <glob.h>
#include <openssl/crypto.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/block/messages.h"
#include "lib/formats/files.h"
#include "node/keys/key_desk.h"
#include "tests/support/simulated_link.h"
#include "tests/unit/unit.h"

typedef struct {
    const char *folder;
    simulated_link *link;
    bitvec answer; /* Bob's last message about the block, seal and all */
    bool chose_otherwise;
    size_t followed; /* of his recorded messages about the block */
    unsigned types;
    key_id drawn;
    size_t keys_served;
} replay;

static char *load(const replay *self, const char *name, size_t *bytes)
{
    char *path = path_join(self->folder, name);
    error_msg err;
    char *contents = file_load(path, 1 << 20, bytes, &err);
    ck_assert_msg(contents != NULL, "%s", err.text);
    free(path);
    return contents;
}

static bool was_recorded(const replay *self, const char *name)
{
    char *path = path_join(self->folder, name);
    const bool exists = access(path, F_OK) == 0;
    free(path);
    return exists;
}

static bool hear_bob(void *context, link_end *sender, bitvec *bytes)
{
    (void)sender;
    bitvec *answer = &((replay *)context)->answer;
    if (bits_at(bytes->words, 0, 8) == MESSAGE_BLOCK)
        bitvec_append(answer, bytes->words, 0, bytes->bits);
    return false;
}

static void let_bob_work(replay *self)
{
    self->link->bob.must_flush = true;
    while (simulated_link_step(self->link))
        continue;
}

static void start_bob(replay *self)
{
    size_t bytes = 0;
    char *contents = load(self, "settings", &bytes);
    self->link = simulated_link_new(2, contents);
    self->link->hooks = (link_hooks){.sent = hear_bob, .context = self};
    secret_free(contents);
    link_end *bob = &self->link->bob;
    static const char *const files[][2] = {{"auth.pool", "../auth.pool"},
                                           {"raw.claim", "raw.claim"},
                                           {"raw", "raw"},
                                           {"short", "short"}};
    for (size_t i = 0; i < ARRAY_LENGTH(files); i++) {
        if (!was_recorded(self, files[i][0]))
            continue;
        contents = load(self, files[i][0], &bytes);
        link_end_put(bob, files[i][1], contents, bytes);
        secret_free(contents);
    }
    ck_assert_msg(link_end_start(bob), "%s", bob->failure.text);
    let_bob_work(self);
    bob->connected = bob->peer->connected = true;
    node_connected(bob->node);
}

static block_step step_of(const bitvec *bytes)
{
    message carrier;
    block_message about;
    ck_assert(message_decode(bytes, &carrier) && block_message_decode(carrier.block, &about));
    const block_step step = about.step;
    block_message_clear(&about);
    return step;
}

static void compare_answer(replay *self, const bitvec *recorded)
{
    const block_step step = step_of(recorded);
    ck_assert_int_eq(step_of(&self->answer), step);
    const bool same = self->answer.bits == recorded->bits &&
                      memcmp(self->answer.words, recorded->words, recorded->bits / 8) == 0;
    const bool is_his_choice =
        self->link->bob.config->code == NULL && (step == STEP_START || step == STEP_RECONCILE);
    ck_assert_msg(same || is_his_choice, "%s: another answer in step %d", self->folder, (int)step);
    self->chose_otherwise = !same;
    self->followed += same;
    bitvec_resize(&self->answer, 0);
}

static void replay_line(replay *self, const char *line)
{
    const char *digits = strchr(line, ' ') + 1;
    bitvec bytes = {0};
    bitvec_resize(&bytes, 4 * strlen(digits));
    ck_assert(OPENSSL_hexstr2buf_ex((uint8_t *)bytes.words, bytes.bits / 8, NULL, digits, '\0'));
    message decoded;
    ck_assert_msg(message_decode(&bytes, &decoded), "cannot decode %.40s", line);
    self->types |= 1U << decoded.type;
    if (decoded.type == MESSAGE_ASSIGN)
        self->drawn = decoded.keys.batch;
    if (line[0] == 'a' && !self->chose_otherwise)
        link_end_inject(&self->link->alice, bytes.words, bytes.bits / 8, message_is_bulk(&decoded));
    else if (decoded.type == MESSAGE_BLOCK && !self->chose_otherwise)
        compare_answer(self, &bytes);
    let_bob_work(self);
    ck_assert_msg(self->link->bob.connected, "%s", self->link->bob.node->link_problem.text);
    bitvec_free(&bytes);
}

static void compare_key(void *context, const key_result *result)
{
    replay *self = context;
    size_t bytes = 0;
    char *key = load(self, "key", &bytes);
    ck_assert_msg(result->outcome == KEYS_DELIVERED, "%s", result->message);
    ck_assert_uint_eq(result->keys[0].length, bytes);
    ck_assert_mem_eq(result->keys[0].bytes, key, bytes);
    self->keys_served++;
    secret_free(key);
}

static void collect_key(replay *self)
{
    key_service *service = key_desk_service(self->link->bob.node->desk);
    service->collect(service, &(key_collection){"near", "master", &self->drawn, 1}, compare_key,
                     self);
    let_bob_work(self);
    ck_assert_uint_eq(self->keys_served, 1);
}

static void replay_transcript(const char *folder)
{
    replay self = {.folder = folder};
    start_bob(&self);
    size_t bytes = 0;
    char *text = load(&self, "messages", &bytes), *rest = text;
    for (const char *line; (line = strsep(&rest, "\n")) != NULL && line[0] != '\0';)
        replay_line(&self, line);
    /* Each type of version 1 occurs, with MATCH in the place of PAIR from version 2 on. */
    const unsigned pairing =
        node_protocol(self.link->bob.node)->number == 1 ? MESSAGE_PAIR : MESSAGE_MATCH;
    const unsigned wanted = (((2U << MESSAGE_BLOCK) - 2) & ~(1U << MESSAGE_PAIR)) | 1U << pairing;
    ck_assert_uint_eq(self.types & wanted, wanted);
    ck_assert_uint_eq(self.answer.bits, 0);
    ck_assert_uint_gt(self.followed, 0);
    if (!self.chose_otherwise)
        collect_key(&self);
    printf("%s: Bob gave %zu answers as recorded, %s\n", folder, self.followed,
           self.chose_otherwise ? "and then chose otherwise" : "and reached the key");
    fflush(stdout);
    simulated_link_free(self.link);
    bitvec_free(&self.answer);
    secret_free(text);
}

START_TEST(recorded_sessions_replay_to_the_same_key)
{
    glob_t found;
    ck_assert_int_eq(glob("tests/fixtures/v*/transcript", 0, NULL, &found), 0);
    for (size_t i = 0; i < found.gl_pathc; i++)
        replay_transcript(found.gl_pathv[i]);
    globfree(&found);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_test(tests, recorded_sessions_replay_to_the_same_key);
}
