/*
 * The link from greeting to consumer, against an Eve who has broken TLS but holds no one-time key.
 *
 * With no switch this is protocol 2 with crashes and lost connections. A node commits before it
 * sends, so an event is one step, and a crash is the same step as a lost connection.
 *
 * These give Eve a group of messages. She then reads them, and a node takes whatever she likes in
 * their place: any unsealed message, or any sealed one that was ever sent. FORGER gives her all.
 *   FORGES_GREETINGS  HELLO and ANSWER. Each node then has a connection of its own with her, and
 *                     the other messages may be dropped, or outlast the sender's connection.
 *   FORGES_BLOCKS     HAVE, MATCH and BLOCK, and the messages of leases
 *   FORGES_KEYS       STATE, DRAW, DENY and ASSIGN
 *
 * These are A PROPOSED DESIGN THAT NO CODE IMPLEMENTS, and so is all that depends on them.
 *   NONCES      Alice's offer has a nonce, drawn once her share is durable. Bob's answer has his.
 *   NAMES       Key is named by its sealed block, and not by its place on a tape.
 *   LEASES      Alice's seal leases key to a master, whose node draws without asking. A lease rides
 *               on a commit, or answers Bob's sealed request. Such a lease may refill the pool.
 *   RECEIPTS    Alice draws from a lease only once a STATE has shown that Bob has it.
 *   POOL_NAMES  One-time keys are named as key is. Bob chooses one, and Alice spends it only if his
 *               seal holds. A greeting leaves the pool alone.
 *
 * Bounds: two inputs of events, each of which is one block and gives one unit of key and one
 * one-time key; both blocks may be in flight; a pool of two; a master at each node, with its slave
 * at the other. Crashes, reconnections and forgeries have no bound. Left out: offsets within a
 * block, streams, export, expiry, taking a lease back, pool import and restored stores. Missed
 * inputs, REJECT and claims are for pairing.pml, so Alice pairs in order here.
 *
 * mk/soak.mk lists the switches under which all properties must hold, and under which one must fail.
 * ONLY=property asserts that property alone. To read the attack on it, in a scratch folder:
 *   spin -DFORGER -DONLY=fresh -run forger.pml; spin -DFORGER -DONLY=fresh -t forger.pml
 */
#ifdef FORGER
#define FORGES_GREETINGS
#define FORGES_BLOCKS
#define FORGES_KEYS
#endif
#if defined(FORGES_GREETINGS) || defined(FORGES_BLOCKS) || defined(FORGES_KEYS)
#define EVE
#endif

#ifdef FORGES_GREETINGS
#define LANE 1 /* she drops the rest */
#else
#define LANE 6
#endif
#define BLOCKS 2
#define POOL 2
#define AUTH_PLACES (POOL + 2 * BLOCKS)
#define INVENTED AUTH_PLACES /* stands for a seal of Eve's own */
#define REQUEST BLOCKS /* Bob's request for a lease takes the place of a further block */
#define SPOILED 7      /* a transcript with a forged message, which equals no other */
#define A 0
#define B 1
#define BIT(n) (1 << (n))
#define HAS(set, n) ((set) >> (n) & 1)
#define WITHIN(set, other) (((set) & ~(other)) == 0)
#define FLYING(n) ((node[n].stage[0] != 0) + (node[n].stage[1] != 0))

/* The properties. Each is true between steps. */
bool fresh = true;           /* no key from bases announced before the other's share was durable */
bool same_bytes = true;      /* a key ID gives the same bytes at both ends, or none at one */
bool as_meant = true;        /* bytes go only to consumers that both nodes meant them for */
bool served_once = true;     /* and to one master and one slave at most */
bool sealed_once = true;     /* no node seals twice with one key */
bool pools_agree = true;     /* the one-time keys that a true greeting would leave are the same */
bool pool_kept = true;       /* no one-time key is spent unless a node has sealed with it */
bool greeting_passes = true; /* the nodes would accept each other's true greetings */
bool collectable = true;     /* the far node has what a master is given */
bool in_step = true;         /* no node finds that its peer broke the protocol */
/* These two fail where the link does its work. */
bool key_unserved = true;    /* until each node's master and its slave have had a block's key */
bool stock_unused = true;    /* until Alice seals with a one-time key that came from stock */

mtype = { HELLO, STATE, DRAW, DENY, ASSIGN, HAVE, MATCH, OFFER, CLICKS, TAGS, VERDICT, COMMIT, ABORT,
          ARRIVES, PAIRS, OFFERS, REQUESTS, DRAWS, COLLECTS, CONNECTS, DROPS,
          DOWN, GREETING, UP, BY_ALICE, BY_BOB, FOR_POOL, GIVEN_UP };
#define MASTER_AT(n) (n == A -> BY_ALICE : BY_BOB)

/*
 * `stored`, `confirmed` and `assigned` are sets of places. Without NAMES they are the places below
 * key_end, key_confirmed and key_assigned, so WITHIN is <=. Bytes are named after their input.
 */
typedef counters { byte raw_spent, raw_end, assigned, stored, auth_next, auth_end };
typedef daemon {
    counters now;
    byte arrived, paired, input[BLOCKS]; /* by position; 0 is a gap */
    byte confirmed, key[BLOCKS], id[BLOCKS], auth[AUTH_PLACES];
    mtype use[BLOCKS];
    /* What a crash loses. A stage is the message that a block waits for. */
    mtype link = DOWN, stage[BLOCKS + 1];
    byte transcript[BLOCKS + 1];
    counters peer_hello
};
daemon node[2];
byte announced, bobs_raw_end, bobs_assigned, waiting_draws; /* at Alice */
byte seal_place[BLOCKS + 1], seal_key[BLOCKS + 1];          /* at Bob */
bool bob_is_drawing;

/* By receiver, for the messages that Eve leaves alone. The lanes may overtake each other. */
chan urgent[2] = [LANE] of { mtype, byte, byte, byte };
chan bulk[2] = [LANE] of { mtype, byte, byte, byte };
/* Each sealed message that was sent, by the place of its one-time key. Eve can only pick one. */
typedef sealed { byte key, block, transcript, place; mtype use };
sealed verdicts[AUTH_PLACES + 1], commits[AUTH_PLACES];

/* What the world has seen. */
byte early, sealed_with[2], given[2 * BLOCKS], ids_drawn[2], to_masters, to_slaves;
#define GIVEN(n, id) given[(n) * BLOCKS + id]
mtype meant[BLOCKS + 1];

/* The step under way: its event, node and fields, and the lease that Alice chooses in it. */
mtype kind, lease;
byte at, x, y, z, leased, i;
bool holds;

inline post(lane, to, what, first, second, third) {
#ifndef EVE
    assert(nfull(lane));
#endif
    if :: node[to].link != DOWN && len(lane) < LANE -> lane ! what, first, second, third :: else fi
}
#ifdef FORGES_BLOCKS
#define send_block(lane, to, what, first, second) skip
#else
#define send_block(lane, to, what, first, second) post(lane[to], to, what, first, second, 0)
#endif
#ifdef FORGES_KEYS
#define send_keys(to, what, first, second, third) skip
#else
#define send_keys(to, what, first, second, third) post(urgent[to], to, what, first, second, third)
#endif
#define report_state() send_keys(A, STATE, node[B].now.stored, node[B].now.assigned, node[B].now.raw_end)

inline copy(to, from) {
    to.raw_spent = from.raw_spent; to.raw_end = from.raw_end; to.assigned = from.assigned;
    to.stored = from.stored; to.auth_next = from.auth_next; to.auth_end = from.auth_end
}
counters blank;

inline end_flight(n, block) {
    node[n].stage[block] = 0; node[n].transcript[block] = 0;
    if :: n == B -> seal_place[block] = 0; seal_key[block] = 0 :: else fi
}

/* node_disconnected, or a restart */
inline go_down(n) {
    node[n].link = DOWN;
    copy(node[n].peer_hello, blank);
    for (i : 0 .. REQUEST) { end_flight(n, i) }
    do :: urgent[n] ? _, _, _, _ :: bulk[n] ? _, _, _, _ :: empty(urgent[n]) && empty(bulk[n]) -> break od;
    if
    :: n == A ->
        announced = 0; bobs_raw_end = 0; waiting_draws = 0
#ifndef LEASES
        ; bobs_assigned = 0
#endif
    :: else -> bob_is_drawing = false
    fi
}

/* node_drop_link, which takes effect at the end of the step */
inline hang_up() { in_step = false }

/* One-time keys. */

/* tapes_spend_auth */
inline spend_auth(n, place) {
    pool_kept = pool_kept && HAS(sealed_with[A] | sealed_with[B], node[n].auth[place]);
    node[n].auth[place] = 0
#ifndef POOL_NAMES
    ; node[n].now.auth_next++
#endif
}

inline seal_with(n, bytes) {
    sealed_once = !HAS(sealed_with[n], bytes);
    sealed_with[n] = sealed_with[n] | BIT(bytes)
}

/* tapes_append */
inline refill(n, name, bytes) {
#ifdef POOL_NAMES
    node[n].auth[name] = bytes
#else
    node[n].auth[node[n].now.auth_end] = bytes; node[n].now.auth_end++
#endif
}

#define LEFT(n, place) (node[n].auth[place] != 0)
#define KEYS_LEFT(n) (LEFT(n, 0) + LEFT(n, 1) + LEFT(n, 2) + LEFT(n, 3) + LEFT(n, 4) + LEFT(n, 5))

/* Key and consumers. */

#ifdef NAMES
#define NEXT_PLACE(n, block) block
#define UP_TO(place) BIT(place)
#else
#define NEXT_PLACE(n, block) (HAS(node[n].now.stored, 0) + HAS(node[n].now.stored, 1))
#define UP_TO(place) (BIT(place + 1) - 1)
#endif
#define UNASSIGNED(n) (node[n].confirmed & ~node[n].now.assigned)
#define FIRST(set) (1 - HAS(set, 0))

inline erase_key(n, place) { node[n].key[place] = 0; node[n].use[place] = 0; node[n].id[place] = 0 }

/* store_key in node/link/flights.c */
inline store_key(n, place, bytes) {
    fresh = !HAS(early, bytes);
    node[n].key[place] = bytes;
    node[n].now.stored = node[n].now.stored | BIT(place);
    refill(n, POOL + place, POOL + bytes)
}

/* key_batch_read for a master, key_batch_collect for a slave */
inline serve(n, place, served) {
    assert(node[n].key[place] != 0);
    as_meant = as_meant && meant[node[n].key[place]] == node[n].use[place];
    served_once = served_once && !HAS(served, node[n].key[place]);
    served = served | BIT(node[n].key[place]);
    same_bytes = same_bytes && WITHIN(GIVEN(1 - n, node[n].id[place]), BIT(node[n].key[place]));
    GIVEN(n, node[n].id[place]) = GIVEN(n, node[n].id[place]) | BIT(node[n].key[place]);
    printf("    %c serves bytes %d as ID %d, %e\n", 'A' + n, node[n].key[place], node[n].id[place],
           node[n].use[place]);
    erase_key(n, place)
}

inline serve_master(n, place) {
    collectable = collectable && node[1 - n].key[place] == node[n].key[place] &&
                  node[1 - n].use[place] == node[n].use[place];
    ids_drawn[n] = ids_drawn[n] | BIT(node[n].id[place]);
    serve(n, place, to_masters)
}

/* key_desk_assign, or the record of a lease. A true ID is new, so its place may stand for it. */
inline record_use(n, place, purpose, key_id) {
    node[n].use[place] = purpose; node[n].id[place] = key_id;
    if :: n == A -> meant[node[A].key[place]] = purpose :: else fi;
#ifdef LEASES
    node[n].now.assigned = node[n].now.assigned | BIT(place);
    if
    :: purpose == FOR_POOL ->
        as_meant = meant[node[n].key[place]] == FOR_POOL;
        refill(n, POOL + BLOCKS + place, POOL + BLOCKS + node[n].key[place]);
        erase_key(n, place)
    :: else
    fi
#else
    node[n].now.assigned = node[n].now.assigned | UP_TO(place)
#endif
}

/* assign in alice/allocation.c */
inline assign(purpose) {
    x = FIRST(UNASSIGNED(A));
    record_use(A, x, purpose, x);
    send_keys(B, ASSIGN, x, purpose, x)
}

/* take_assignment in bob/role.c. Nothing ties the ID in an answer to the ID that he asked with. */
#define BOB_HAS_ID(place) (node[B].use[place] != 0 && node[B].id[place] == z)
inline bob_takes_assignment() {
    if
    :: y == GIVEN_UP && WITHIN(node[B].now.assigned, x) && WITHIN(x, node[B].now.stored) ->
        node[B].now.assigned = x
    :: y != GIVEN_UP && HAS(UNASSIGNED(B), x) && !BOB_HAS_ID(0) && !BOB_HAS_ID(1) ->
        record_use(B, x, y, z);
        if
        :: y == BY_BOB && bob_is_drawing -> serve_master(B, x); bob_is_drawing = false
        :: y == BY_BOB && !bob_is_drawing -> erase_key(B, x)
        :: else
        fi
    :: else -> hang_up()
    fi;
    report_state()
}

/* take_state in node/node.c, take_acknowledgements in alice/role.c, and key_desk_confirm */
inline alice_takes_state() {
    if
    :: z >= bobs_raw_end && z <= node[A].now.raw_end &&
       WITHIN(bobs_assigned, y) && WITHIN(y, node[A].now.assigned) &&
       WITHIN(node[A].confirmed, x) && WITHIN(x, node[A].now.stored) ->
        node[A].confirmed = x; bobs_assigned = y; bobs_raw_end = z;
        for (i : 0 .. BLOCKS - 1) {
            if :: HAS(waiting_draws & y, i) -> serve_master(A, i) :: else fi
        }
        waiting_draws = waiting_draws & ~y
    :: else -> hang_up()
    fi
}

/* The greeting, in node/link/connection.c. */

/*
 * counters_fit. The rest of judge compares roles, versions, terms, store IDs, generations and pool
 * IDs. True nodes pass that, and so does Eve, who has read them all in the node's own HELLO.
 */
#ifdef LEASES /* a lease on a commit is given before Bob has its key */
#define ASSIGNED_FITS(a, b) WITHIN(b.assigned, a.assigned)
#else
#define ASSIGNED_FITS(a, b) (WITHIN(b.assigned, a.assigned) && WITHIN(a.assigned, b.stored))
#endif
#define COUNTERS_FIT(a, b) \
    (b.raw_spent <= a.raw_spent && a.raw_spent <= b.raw_end && b.raw_end <= a.raw_end && \
     ASSIGNED_FITS(a, b) && WITHIN(b.stored, a.stored) && \
     a.auth_next <= b.auth_end && b.auth_next <= b.auth_end && b.auth_end <= a.auth_end)
/* answer */
#define ALICE_ACCEPTS(b) (COUNTERS_FIT(node[A].now, b) && WITHIN(node[A].confirmed, b.stored))
#define BOB_ACCEPTS(a) COUNTERS_FIT(a, node[B].now)

/* settle_pool */
inline settle_pool(n) {
    do
    :: node[n].now.auth_next < node[n].peer_hello.auth_next -> spend_auth(n, node[n].now.auth_next)
    :: else -> break
    od;
    node[n].link = UP
}

/* fall_into_step, pairing_restart and allocation_catch_up */
inline alice_falls_into_step() {
    do
    :: node[A].now.auth_end > node[A].peer_hello.auth_end ->
        node[A].now.auth_end--; node[A].auth[node[A].now.auth_end] = 0
    :: else -> break
    od;
    node[A].now.stored = node[A].peer_hello.stored;
    node[A].confirmed = node[A].now.stored;
    node[A].now.assigned = node[A].now.assigned & node[A].now.stored;
    for (i : 0 .. BLOCKS - 1) {
        if :: !HAS(node[A].now.stored, i) -> erase_key(A, i) :: else fi
    }
    settle_pool(A);
    for (i : node[A].peer_hello.raw_end .. node[A].now.raw_end - 1) {
        send_block(urgent, B, MATCH, node[A].input[i], i)
    }
    bobs_assigned = node[A].peer_hello.assigned & node[A].now.stored
#ifndef LEASES
    ; if :: bobs_assigned != node[A].now.assigned -> send_keys(B, ASSIGN, node[A].now.assigned, GIVEN_UP, 0)
         :: else
      fi
#endif
}

/* fall_into_step, flights_skip_to and announce_unpaired */
inline bob_falls_into_step() {
    for (i : 0 .. node[B].peer_hello.raw_spent - 1) { node[B].input[i] = 0 }
    node[B].now.raw_spent = node[B].peer_hello.raw_spent;
    settle_pool(B);
    for (i : 1 .. node[B].arrived) {
        if :: !HAS(node[B].paired, i) -> send_block(urgent, A, HAVE, i, 0) :: else fi
    }
    report_state()
}

inline take_hello() {
    printf("    raw %d..%d, assigned %d, stored %d, one-time keys %d..%d\n",
           node[at].peer_hello.raw_spent, node[at].peer_hello.raw_end, node[at].peer_hello.assigned,
           node[at].peer_hello.stored, node[at].peer_hello.auth_next, node[at].peer_hello.auth_end);
    if
    :: at == A && ALICE_ACCEPTS(node[A].peer_hello) -> alice_falls_into_step()
    :: at == B && BOB_ACCEPTS(node[B].peer_hello) -> bob_falls_into_step()
    :: else -> hang_up()
    fi;
    copy(node[at].peer_hello, blank)
}

/* Pairing and blocks. In OFFER, CLICKS and TAGS, y says that the message is not the peer's. */

/* intake_pair */
inline pair(n, name) {
    node[n].input[node[n].now.raw_end] = name;
    node[n].now.raw_end++;
    node[n].paired = node[n].paired | BIT(name) & ~1
}

/* announce_take_match in bob/announce.c */
inline bob_takes_match() {
    if
    :: y != node[B].now.raw_end -> hang_up()
    :: else -> x = (x <= node[B].arrived && !HAS(node[B].paired, x) -> x : 0); pair(B, x); report_state()
    fi
}

/* spend_input in node/link/flights.c. The seals cover a block's position and its input. */
inline start_flight(n, next) {
    x = node[n].now.raw_spent;
    node[n].now.raw_spent++;
    node[n].stage[x] = next; node[n].transcript[x] = node[n].input[x]; node[n].input[x] = 0
}

inline announce_bases(n) {
    if
    :: node[n].transcript[x] > node[1 - n].arrived && !y -> early = early | BIT(node[n].transcript[x])
    :: else
    fi;
    if :: y -> node[n].transcript[x] = SPOILED :: else fi
}

/* take_offer in bob/role.c; take_offer and announce_clicks in lib/block/bob.c */
inline bob_takes_offer() {
    if
    :: x == node[B].now.raw_spent && node[B].input[x] != 0 ->
        start_flight(B, TAGS); announce_bases(B); send_block(bulk, A, CLICKS, x, false)
    :: else -> hang_up()
    fi
}

/* sift in lib/block/alice.c. TAGS stands for all that she sends from her sifting to her tags. */
inline alice_takes_clicks() {
    announce_bases(A); node[A].stage[x] = VERDICT; send_block(bulk, B, TAGS, x, false)
}

/* seal_verdict in lib/block/bob.c, with spend_auth_key: he takes the first key that is left. */
inline bob_seals() {
    y = 0;
    do :: !LEFT(B, y) -> y++ :: else -> break od;
    node[B].stage[x] = COMMIT; seal_place[x] = y; seal_key[x] = node[B].auth[y];
    verdicts[y].key = seal_key[x]; verdicts[y].block = x; verdicts[y].transcript = node[B].transcript[x];
    seal_with(B, seal_key[x]); spend_auth(B, y);
    send_block(bulk, A, VERDICT, x, y)
}

/* peer_seal_holds in lib/block/block.c, for the message of block x that names one-time key y */
#define SEAL_HOLDS(message, n, place, bytes) \
    (y == place && bytes != 0 && message.key == bytes && message.block == x && \
     message.transcript == node[n].transcript[x] && message.transcript != SPOILED)

/* take_verdict, check_seal and commit in lib/block/alice.c. She spends her key before she checks. */
inline alice_takes_verdict() {
#ifdef POOL_NAMES
    z = (y == INVENTED -> 0 : node[A].auth[y]);
    holds = SEAL_HOLDS(verdicts[y], A, y, z);
    if :: holds -> spend_auth(A, y) :: else fi;
#else
    z = (KEYS_LEFT(A) > 0 -> node[A].auth[node[A].now.auth_next] : 0);
    holds = SEAL_HOLDS(verdicts[y], A, node[A].now.auth_next, z);
    if :: z != 0 -> spend_auth(A, node[A].now.auth_next) :: else fi;
#endif
    if
    :: holds ->
        if
        :: x != REQUEST -> leased = NEXT_PLACE(A, x); store_key(A, leased, node[A].transcript[x])
        :: else
        fi;
        if :: lease != 0 -> record_use(A, leased, lease, leased) :: else fi;
        commits[y].key = z; commits[y].block = x; commits[y].transcript = node[A].transcript[x];
        commits[y].place = leased; commits[y].use = lease;
        seal_with(A, z); end_flight(A, x);
        send_block(bulk, B, COMMIT, x, y)
    :: else -> hang_up()
    fi
}

/* take_commit and store in lib/block/bob.c. Equal transcripts give equal lengths. */
inline bob_takes_commit() {
    z = commits[y].place;
    if
    :: SEAL_HOLDS(commits[y], B, seal_place[x], seal_key[x]) && (x == REQUEST || z == NEXT_PLACE(B, x)) ->
        if
        :: x != REQUEST -> store_key(B, z, node[B].transcript[x]); node[B].confirmed = node[B].now.stored
        :: else
        fi;
        if :: commits[y].use != 0 && HAS(UNASSIGNED(B), z) -> record_use(B, z, commits[y].use, z) :: else fi;
        end_flight(B, x); report_state()
    :: else -> hang_up()
    fi
}

/* What can happen next. */

inline event(what, n, first, second) { kind = what; at = n; x = first; y = second }
#define IS_UP(n) (node[n].link == UP)
#ifdef FORGES_BLOCKS
#define ANNOUNCED(name) true
#else
#define ANNOUNCED(name) HAS(announced, name)
#endif
#ifdef RECEIPTS
#define MAY_DRAW(n, place) (n == B || HAS(bobs_assigned, place))
#else
#define MAY_DRAW(n, place) true
#endif

/* A slave asks for an ID that its master has been given. */
#define COLLECTING(n, place) :: node[n].use[place] == MASTER_AT(1 - n) && \
                                HAS(ids_drawn[1 - n], node[n].id[place]) -> event(COLLECTS, n, place, 0)
#define DRAWING(n, place) :: node[n].use[place] == MASTER_AT(n) && MAY_DRAW(n, place) -> \
                             event(DRAWS, n, place, 0)
#define ARRIVING(n) :: node[n].arrived < BLOCKS -> event(ARRIVES, n, node[n].arrived + 1, 0)
#define DROPPING(n) :: node[n].link != DOWN -> event(DROPS, n, 0, 0)
#define AT_NODE(n) \
    :: node[n].link == GREETING -> event(HELLO, n, 0, 0) \
    :: IS_UP(n) && nempty(urgent[n]) -> at = n; urgent[n] ? kind, x, y, z \
    :: IS_UP(n) && nempty(bulk[n]) -> at = n; bulk[n] ? kind, x, y, z \
    COLLECTING(n, 0) COLLECTING(n, 1)

/* Eve skips most values that a node would refuse, since they do no more than DROPS. */
inline any(value, least, most) { value = least; do :: break :: value < most -> value++ od; skip }
inline any_places(set, least, most) {
    set = least;
    if :: HAS(most & ~set, 0) -> set = set | UP_TO(0) :: true fi;
    if :: HAS(most & ~set, 1) -> set = set | UP_TO(1) :: true fi
}

/* Fields that a node checks and then ignores are copied from its own HELLO, which always passes. */
inline forge_hello(n) {
    event(HELLO, n, 0, 0);
    copy(node[n].peer_hello, node[n].now);
    if
    :: n == A ->
        any_places(node[A].peer_hello.stored, node[A].confirmed, node[A].now.stored);
        any_places(node[A].peer_hello.assigned, 0, node[A].now.assigned);
        any(node[A].peer_hello.auth_end, node[A].now.auth_next, node[A].now.auth_end)
    :: n == B -> any(node[B].peer_hello.raw_spent, node[B].now.raw_spent, node[B].now.raw_end)
    fi;
    any(node[n].peer_hello.auth_next, node[n].now.auth_next, node[n].peer_hello.auth_end)
}

/*
 * Eve can pass a message off as the peer's if he has sent it, or if she can foresee it. She cannot
 * foresee a nonce, bases or seeds. Once the peer can no longer seal the block, it makes no difference.
 */
#ifdef NONCES
#define KNOWS_OFFER(block) (node[A].stage[block] != 0)
#else
#define KNOWS_OFFER(block) true
#endif
#define IS_VERDICT_ON(place, b) (verdicts[place].key != 0 && verdicts[place].block == b)
#define KNOWS_CLICKS(b) (node[B].stage[b] != 0 || IS_VERDICT_ON(0, b) || IS_VERDICT_ON(1, b) || \
    IS_VERDICT_ON(2, b) || IS_VERDICT_ON(3, b) || IS_VERDICT_ON(4, b) || IS_VERDICT_ON(5, b))
#define KNOWS_TAGS(block) (node[A].stage[block] == VERDICT)
#define REPLAY(place, block) :: IS_VERDICT_ON(place, block) -> y = place
#define FORGE_VERDICT(block) event(VERDICT, A, block, 0); \
    if REPLAY(0, block) REPLAY(1, block) REPLAY(2, block) REPLAY(3, block) \
       REPLAY(4, block) REPLAY(5, block) :: y = INVENTED fi
#define FORGE(what, n, block, known) event(what, n, block, true); if :: known -> y = false :: true fi
#define FORGING(block) \
    :: IS_UP(B) && node[B].now.raw_spent == block -> FORGE(OFFER, B, block, KNOWS_OFFER(block)) \
    :: node[A].stage[block] == CLICKS -> FORGE(CLICKS, A, block, KNOWS_CLICKS(block)) \
    :: node[B].stage[block] == TAGS -> FORGE(TAGS, B, block, KNOWS_TAGS(block)) \
    :: node[A].stage[block] == VERDICT -> FORGE_VERDICT(block) \
    :: node[B].stage[block] == COMMIT -> event(COMMIT, B, block, seal_place[block]) \
    :: node[A].stage[block] != 0 -> event(ABORT, A, block, 0) \
    :: node[B].stage[block] != 0 -> event(ABORT, B, block, 0)

inline choose_event() {
    if
    ARRIVING(B) AT_NODE(A) AT_NODE(B)
    :: IS_UP(A) && node[A].now.raw_end < node[A].arrived && ANNOUNCED(node[A].now.raw_end + 1) ->
        event(PAIRS, A, node[A].now.raw_end + 1, 0)
    /* alice/schedule.c and alice/policy.c */
    :: bobs_raw_end > node[A].now.raw_spent && KEYS_LEFT(A) > FLYING(A) -> event(OFFERS, A, 0, 0)
#ifdef LEASES
    DRAWING(A, 0) DRAWING(A, 1) DRAWING(B, 0) DRAWING(B, 1)
    :: IS_UP(B) && UNASSIGNED(B) && KEYS_LEFT(B) > 0 && FLYING(B) == 0 && node[B].stage[REQUEST] == 0 ->
        event(REQUESTS, B, REQUEST, 0)
#else
    /* draw in node/keys/key_desk.c */
    :: IS_UP(A) && UNASSIGNED(A) -> event(DRAWS, A, 0, 0)
    :: IS_UP(B) && UNASSIGNED(B) && !bob_is_drawing -> event(DRAWS, B, 0, 0)
#endif

#ifdef FORGES_GREETINGS
    :: node[A].link == DOWN -> forge_hello(A)
    :: node[B].link == DOWN -> forge_hello(B)
#else
    :: node[A].link == DOWN && node[B].link == DOWN -> event(CONNECTS, A, 0, 0)
#endif

#ifdef FORGES_BLOCKS
    :: IS_UP(B) && node[B].now.raw_end < BLOCKS -> event(MATCH, B, 0, node[B].now.raw_end); any(x, 1, BLOCKS)
    FORGING(0) FORGING(1)
#ifdef LEASES
    :: IS_UP(A) -> FORGE_VERDICT(REQUEST)
    :: node[B].stage[REQUEST] == COMMIT -> event(COMMIT, B, REQUEST, seal_place[REQUEST])
#endif
#endif

#ifdef FORGES_KEYS
    /* A lower raw_end would only hold Alice back. */
    :: IS_UP(A) -> event(STATE, A, 0, 0); z = node[A].now.raw_end;
                   any_places(x, node[A].confirmed, node[A].now.stored);
                   any_places(y, bobs_assigned, node[A].now.assigned)
#ifndef LEASES
    :: IS_UP(A) -> event(DRAW, A, 0, 0)
    :: bob_is_drawing -> event(DENY, B, 0, 0)
    :: IS_UP(B) -> event(ASSIGN, B, 0, GIVEN_UP); any_places(x, node[B].now.assigned, node[B].now.stored)
    :: IS_UP(B) -> event(ASSIGN, B, 0, BY_ALICE); any(x, 0, BLOCKS - 1); any(z, 0, BLOCKS - 1);
                   if :: y = BY_BOB :: true fi
#endif
#endif
    /* Last, so that the search meets a late share early, and its trails are short. */
    ARRIVING(A) DROPPING(A) DROPPING(B)
    fi;

    /* What the receiver is free to choose. */
    if
    :: true
#ifndef FORGES_BLOCKS
    :: kind == TAGS -> z = ABORT
#endif
#ifdef LEASES
    :: kind == VERDICT && x != REQUEST && verdicts[y].key != 0 -> if :: lease = BY_ALICE :: lease = BY_BOB fi
    :: kind == VERDICT && x == REQUEST && verdicts[y].key != 0 && UNASSIGNED(A) ->
        if :: HAS(UNASSIGNED(A), 0) :: HAS(UNASSIGNED(A), 1) -> leased = 1 fi;
        if :: lease = BY_ALICE :: lease = BY_BOB :: lease = FOR_POOL fi
#endif
    fi
}

/* flights_receive in node/link/flights.c, and block_receive */
#define UNTIMELY (kind == ABORT && node[at].stage[x] == 0 || \
    (kind == CLICKS || kind == TAGS || kind == COMMIT || kind == VERDICT && x != REQUEST) && \
    node[at].stage[x] != kind)

inline take_event() {
    printf("%c: %e %d %d %d\n", 'A' + at, kind, x, y, z);
    if :: UNTIMELY -> hang_up(); kind = DROPS :: else fi;
    if
    :: kind == DROPS
    :: kind == CONNECTS -> /* handshake_begin */
        copy(node[A].peer_hello, node[B].now); copy(node[B].peer_hello, node[A].now);
        node[A].link = GREETING; node[B].link = GREETING
    :: kind == HELLO -> take_hello()

    :: kind == ARRIVES -> /* announce_input */
        node[at].arrived++;
        if :: at == B && IS_UP(B) -> send_block(urgent, A, HAVE, x, 0) :: else fi
    :: kind == HAVE -> announced = announced | BIT(x) /* pairing_announced */
    :: kind == PAIRS -> send_block(urgent, B, MATCH, x, node[A].now.raw_end); pair(A, x) /* match */
    :: kind == MATCH -> bob_takes_match()

    :: kind == OFFERS -> start_flight(A, CLICKS); send_block(bulk, B, OFFER, x, false) /* alice_begin */
    :: kind == OFFER -> bob_takes_offer()
    :: kind == CLICKS -> alice_takes_clicks()
    :: kind == TAGS && z == ABORT -> end_flight(B, x); send_block(bulk, A, ABORT, x, 0) /* give_up */
    :: kind == TAGS && z != ABORT ->
        if :: y -> node[B].transcript[x] = SPOILED :: else fi;
        if :: KEYS_LEFT(B) > 0 -> bob_seals() :: else -> kind = DROPS fi /* block_refuse */
    :: kind == REQUESTS -> bob_seals()
    :: kind == VERDICT -> alice_takes_verdict()
    :: kind == COMMIT -> bob_takes_commit()
    :: kind == ABORT -> end_flight(at, x)

    :: kind == STATE -> alice_takes_state()
#ifdef LEASES
    :: kind == DRAWS -> serve_master(at, x)
#else
    :: kind == DRAWS && at == A -> assign(BY_ALICE); waiting_draws = waiting_draws | BIT(x)
    :: kind == DRAWS && at == B -> bob_is_drawing = true; send_keys(A, DRAW, 0, 0, 0)
    :: kind == DRAW -> /* allocation_draw_from_bob */
        if :: UNASSIGNED(A) -> assign(BY_BOB) :: else -> send_keys(B, DENY, 0, 0, 0) fi
    :: kind == DENY -> bob_is_drawing = false
    :: kind == ASSIGN -> bob_takes_assignment()
#endif
    :: kind == COLLECTS -> serve(at, x, to_slaves)
    fi;
    if :: kind == DROPS || !in_step -> go_down(at) :: else fi
}

inline check_properties() {
    for (i : 0 .. AUTH_PLACES - 1) {
#ifdef POOL_NAMES
        pools_agree = pools_agree && (!LEFT(B, i) || node[A].auth[i] == node[B].auth[i])
#else
        pools_agree = pools_agree && (!LEFT(A, i) || !LEFT(B, i) || node[A].auth[i] == node[B].auth[i])
#endif
    }
    greeting_passes = ALICE_ACCEPTS(node[B].now);
    key_unserved = !(to_slaves == BIT(1) + BIT(2) && ids_drawn[A] && ids_drawn[B]);
    stock_unused = sealed_with[A] < BIT(POOL + BLOCKS + 1);
#ifdef ONLY
    assert(ONLY);
#else
    assert(fresh); assert(same_bytes); assert(as_meant); assert(served_once); assert(sealed_once);
#if !defined(EVE) || defined(POOL_NAMES)
    assert(pools_agree); assert(pool_kept);
#endif
#ifndef EVE
    assert(greeting_passes); assert(collectable); assert(in_step);
#endif
#endif
    fresh = true; same_bytes = true; as_meant = true; served_once = true; sealed_once = true;
    pools_agree = true; pool_kept = true; greeting_passes = true; collectable = true; in_step = true;
    key_unserved = true; stock_unused = true
}

inline forget(message) {
    message.key = 0; message.block = 0; message.transcript = 0; message.place = 0; message.use = 0
}

/* Forgets one-time keys that neither node has, and sealed messages that neither can accept any more. */
inline tidy() {
    y = 0; z = 0;
    for (i : 0 .. AUTH_PLACES - 1) { y = y | BIT(node[A].auth[i]); z = z | BIT(node[B].auth[i]) }
    sealed_with[A] = sealed_with[A] & (y | z); sealed_with[B] = sealed_with[B] & (y | z);
    for (i : 0 .. AUTH_PLACES - 1) {
        x = verdicts[i].block;
        if
        :: !HAS(y, verdicts[i].key) || verdicts[i].transcript == SPOILED ||
           x != REQUEST && x < node[A].now.raw_spent && node[A].stage[x] == 0 -> forget(verdicts[i])
        :: else
        fi;
        if :: seal_key[commits[i].block] != commits[i].key -> forget(commits[i]) :: else fi
    }
#ifdef FORGES_KEYS /* what Eve can tell Alice at any time */
    bobs_raw_end = (IS_UP(A) -> node[A].now.raw_end : 0);
#ifdef LEASES
    bobs_assigned = node[A].now.assigned;
#endif
#endif
    event(0, 0, 0, 0); z = 0; lease = 0; leased = 0; holds = false; i = 0
}

active proctype world() {
    d_step {
        for (i : 0 .. POOL - 1) { refill(A, i, i + 1); refill(B, i, i + 1) }
        i = 0
    }
    do :: atomic { choose_event(); d_step { take_event(); check_properties(); tidy() } } od
}
