/*
 * Block commit and key assignment, with any number of crashes and lost connections.
 *
 * A node commits before it sends, so an event, its commit and its messages are one step here. A
 * crash before the commit is then the loss of that event, and one after it the loss of those
 * messages. A crash and a lost connection are the same step, since both drop all that is not in
 * the store. Each block gives one unit of key and one authentication key, named after its symbols.
 *
 * Each BROKEN_ macro takes out one safeguard, and the check must then fail.
 */
#define BLOCKS 3
#define IN_FLIGHT 2
#define POOL 2
#define A 0
#define B 1
#define BIT(n) (1 << (n))

mtype = { DOWN, GREETING, UP, STATE, DRAW, DENY, ASSIGN, OFFER, VERDICT, COMMIT, ABORT,
          BY_ALICE, BY_BOB, EXPORT, GIVEN_UP };

typedef store {
    byte raw_spent, key_assigned, key_confirmed, key_end, auth_next, auth_end;
    byte key[BLOCKS], auth[POOL + BLOCKS]; /* 0 once erased */
    byte grants, exports;                  /* sets of key positions */
    byte counted;                          /* blocks whose end is on record */
};
store node[2];

/* What a crash loses. */
mtype link[2] = DOWN;
byte flights[2], undecided, unconfirmed_draws, acknowledged;
bool bob_has_written, bob_is_drawing;
byte hello_raw_spent, hello_key_end, hello_key_assigned, hello_auth_next[2], hello_auth_end;
/* By receiver. The lanes may overtake each other. */
chan urgent[2] = [2 * BLOCKS + 2] of { mtype, byte, byte };
chan bulk[2] = [2 * IN_FLIGHT] of { mtype, byte, byte };

/* What the world has seen. */
byte symbols_used, seals_used[2], keys_served, exported[2];
byte owed[2 * BLOCKS]; /* by node and position: the key that a master has and its slave will want */
#ifdef BROKEN_SEND_BEFORE_COMMIT
byte unsaved;
#endif

mtype kind;
byte x, y, i;

inline done() { kind = 0; x = 0; y = 0; i = 0 }
inline once(set, member) { assert(!(set & BIT(member))); set = set | BIT(member) }
inline send(lane, what, first, second) { assert(nfull(lane)); lane ! what, first, second }
inline report_state() { send(urgent[A], STATE, node[B].key_end, node[B].key_assigned) }

inline seal(n) {
    assert(node[n].auth_next < node[n].auth_end);
    once(seals_used[n], node[n].auth[node[n].auth_next]);
    node[n].auth_next++
}

inline end_flight(n, block) { flights[n] = flights[n] & ~BIT(block); node[n].counted++ }

/* flight_store_key */
inline store_key(n, block) {
    node[n].key[node[n].key_end] = block + 1;
    node[n].key_end++;
    node[n].auth[node[n].auth_end] = POOL + block;
    node[n].auth_end++;
    flights[n] = flights[n] & ~BIT(block)
}

inline serve_master(n, position) {
    assert(node[n].key[position] != 0);
    once(keys_served, node[n].key[position]);
    owed[(1 - n) * BLOCKS + position] = node[n].key[position];
    node[n].key[position] = 0
}

inline export_file(n, position) {
    assert(node[n].key[position] != 0 && node[A].key[position] == node[B].key[position]);
    once(exported[n], position)
}

/* node_disconnected, or a restart */
inline go_down(n) {
    link[n] = DOWN;
    for (i : 0 .. BLOCKS - 1) {
        if :: flights[n] & BIT(i) -> end_flight(n, i) :: else fi
    }
    do :: urgent[n] ? _, _, _ :: bulk[n] ? _, _, _ :: empty(urgent[n]) && empty(bulk[n]) -> break od;
    if
    :: n == A -> unconfirmed_draws = 0; acknowledged = 0; bob_has_written = false
#ifdef BROKEN_SEND_BEFORE_COMMIT
        ; node[A].raw_spent = node[A].raw_spent - unsaved; unsaved = 0
#endif
    :: else -> undecided = 0; bob_is_drawing = false
    fi
}

/* handshake_begin and counters_fit: honest nodes never refuse each other. */
inline greet() {
    go_down(A); go_down(B);
    assert(node[B].raw_spent <= node[A].raw_spent && node[B].key_assigned <= node[A].key_assigned);
    assert(node[A].key_assigned <= node[B].key_end && node[B].key_end <= node[A].key_end);
    assert(node[A].auth_next <= node[B].auth_end && node[B].auth_end <= node[A].auth_end);
    assert(node[A].key_confirmed <= node[B].key_end);
    hello_raw_spent = node[A].raw_spent; hello_auth_next[A] = node[A].auth_next;
    hello_key_end = node[B].key_end; hello_key_assigned = node[B].key_assigned;
    hello_auth_next[B] = node[B].auth_next; hello_auth_end = node[B].auth_end;
    link[A] = GREETING; link[B] = GREETING
}

inline spend_auth_as_peer(n) {
    node[n].auth_next = (hello_auth_next[1 - n] > node[n].auth_next -> hello_auth_next[1 - n]
                                                                     : node[n].auth_next);
    hello_auth_next[1 - n] = 0
}

/* fall_into_step and allocation_catch_up */
inline alice_falls_into_step() {
    node[A].counted = node[A].counted + node[A].key_end - node[A].key_confirmed;
#ifndef BROKEN_KEEP_PENDING_KEY
    do :: node[A].key_end > hello_key_end -> node[A].key_end--; node[A].key[node[A].key_end] = 0
       :: else -> break
    od;
    do :: node[A].auth_end > hello_auth_end -> node[A].auth_end--; node[A].auth[node[A].auth_end] = 0
       :: else -> break
    od;
#endif
    node[A].key_confirmed = node[A].key_end;
    spend_auth_as_peer(A);
    acknowledged = hello_key_assigned;
#ifndef BROKEN_NO_REPEATED_EXPORT
    for (i : acknowledged .. BLOCKS - 1) {
        if :: node[A].exports & BIT(i) -> send(urgent[B], ASSIGN, i, EXPORT) :: else fi
    }
#endif
    if :: acknowledged < node[A].key_assigned -> send(urgent[B], ASSIGN, node[A].key_assigned, GIVEN_UP)
       :: else
    fi;
    hello_key_end = 0; hello_key_assigned = 0; hello_auth_end = 0;
    link[A] = UP
}

inline bob_falls_into_step() {
#ifndef BROKEN_BOB_KEEPS_SYMBOLS
    node[B].counted = node[B].counted + hello_raw_spent - node[B].raw_spent;
    node[B].raw_spent = hello_raw_spent;
#endif
    spend_auth_as_peer(B);
    hello_raw_spent = 0;
    link[B] = UP;
    report_state()
}

#ifdef BROKEN_OFFER_PENDING_KEY
#define UNASSIGNED (node[A].key_end > node[A].key_assigned)
#else
#define UNASSIGNED (node[A].key_confirmed > node[A].key_assigned)
#endif
#define FLYING(n) ((flights[n] & 1) + (flights[n] >> 1 & 1) + (flights[n] >> 2 & 1))

inline assign(purpose) {
    send(urgent[B], ASSIGN, node[A].key_assigned, purpose);
    node[A].key_assigned++
}

/* alice/role.c and alice/schedule.c */
inline alice_receives() {
#ifdef BROKEN_SEND_BEFORE_COMMIT
    unsaved = 0;
#endif
    if
    :: kind == STATE ->
        assert(node[A].key_confirmed <= x && x <= node[A].key_end && y <= node[A].key_assigned);
        node[A].counted = node[A].counted + x - node[A].key_confirmed;
        node[A].key_confirmed = x; acknowledged = y; bob_has_written = true;
        for (i : 0 .. y - 1) {
            if :: unconfirmed_draws & BIT(i) -> unconfirmed_draws = unconfirmed_draws & ~BIT(i); serve_master(A, i)
               :: else
            fi
        }
    :: kind == DRAW && UNASSIGNED -> once(node[A].grants, node[A].key_assigned); assign(BY_BOB)
    :: kind == DRAW && !UNASSIGNED -> send(urgent[B], DENY, 0, 0)
    :: kind == ABORT -> end_flight(A, x)
    :: kind == VERDICT ->
        assert(flights[A] & BIT(x) && y == node[A].auth_next && node[A].auth[y] == node[B].auth[y]);
        seal(A);
        send(bulk[B], COMMIT, x, node[A].key_end);
        store_key(A, x)
    fi
}

/* bob/role.c and lib/block/bob.c */
inline bob_receives() {
    if
    :: kind == DENY -> bob_is_drawing = false
    :: kind == OFFER ->
        assert(x == node[B].raw_spent && FLYING(B) < IN_FLIGHT);
        node[B].raw_spent++; once(flights[B], x); once(undecided, x)
    :: kind == COMMIT ->
        assert(flights[B] & BIT(x) && y == node[B].key_end);
        store_key(B, x); node[B].counted++;
        report_state()
    :: kind == ASSIGN ->
        assert(x >= node[B].key_assigned && x + (y != GIVEN_UP) <= node[B].key_end);
        node[B].key_assigned = x + (y != GIVEN_UP);
        if
        :: y == BY_ALICE -> once(node[B].grants, x)
        :: y == BY_BOB -> serve_master(B, x); bob_is_drawing = false
        :: y == EXPORT -> export_file(B, x)
        :: else
        fi;
        report_state()
    fi
}

inline bob_decides(block) {
    undecided = undecided & ~BIT(block);
    if
    :: send(bulk[A], VERDICT, block, node[B].auth_next); seal(B)
#ifdef BROKEN_SEAL_KEY_NOT_SPENT
        ; if :: node[B].auth_next--; go_down(B) :: skip fi
#endif
    :: send(bulk[A], ABORT, block, 0); end_flight(B, block)
    fi
}

/* A slave must find the key that its master has. */
inline collect(n, position) {
    assert(node[n].grants & BIT(position) && node[n].key[position] == owed[n * BLOCKS + position]);
    node[n].grants = node[n].grants & ~BIT(position);
    node[n].key[position] = 0; owed[n * BLOCKS + position] = 0
}

#define EACH(step) step(0) step(1) step(2)
#define DECIDE(block) :: atomic { undecided & BIT(block) -> bob_decides(block); done() }
#define COLLECT(p) :: d_step { owed[p] -> collect(A, p) } :: d_step { owed[BLOCKS + p] -> collect(B, p) }
#define PUBLISH(p) :: d_step { node[A].exports & BIT(p) && p < acknowledged -> \
                               export_file(A, p); node[A].exports = node[A].exports & ~BIT(p) }

#define AT_REST (link[A] == UP && link[B] == UP && flights[A] == 0 && flights[B] == 0 && \
                 len(urgent[A]) + len(urgent[B]) + len(bulk[A]) + len(bulk[B]) == 0)

active proctype world() {
    d_step {
        for (i : 0 .. POOL - 1) { node[A].auth[i] = i; node[B].auth[i] = i }
        node[A].auth_end = POOL; node[B].auth_end = POOL;
        done()
    }
    do
    :: d_step { link[A] == DOWN && link[B] == DOWN -> greet(); done() }
    :: d_step { link[A] == GREETING -> alice_falls_into_step(); done() }
    :: d_step { link[B] == GREETING -> bob_falls_into_step(); done() }
    :: d_step { link[A] != DOWN -> go_down(A); done() }
    :: d_step { link[B] != DOWN -> go_down(B); done() }

    :: d_step { link[A] == UP && nempty(urgent[A]) -> urgent[A] ? kind, x, y; alice_receives(); done() }
    :: d_step { link[A] == UP && nempty(bulk[A]) -> bulk[A] ? kind, x, y; alice_receives(); done() }
    :: d_step { link[B] == UP && nempty(urgent[B]) -> urgent[B] ? kind, x, y; bob_receives(); done() }
    :: d_step { link[B] == UP && nempty(bulk[B]) -> bulk[B] ? kind, x, y; bob_receives(); done() }

    :: d_step {
        bob_has_written && node[A].raw_spent < BLOCKS && FLYING(A) < IN_FLIGHT &&
        node[A].auth_end - node[A].auth_next > FLYING(A) ->
        once(symbols_used, node[A].raw_spent); once(flights[A], node[A].raw_spent);
        send(bulk[B], OFFER, node[A].raw_spent, 0);
        node[A].raw_spent++
#ifdef BROKEN_SEND_BEFORE_COMMIT
        ; unsaved = 1
#endif
       }
    EACH(DECIDE)

    :: d_step {
        link[A] == UP && UNASSIGNED ->
#ifdef BROKEN_ANSWER_AT_ONCE
        serve_master(A, node[A].key_assigned);
#else
        once(unconfirmed_draws, node[A].key_assigned);
#endif
        assign(BY_ALICE)
       }
    :: d_step {
        link[B] == UP && !bob_is_drawing && node[B].key_end > node[B].key_assigned ->
        bob_is_drawing = true; send(urgent[A], DRAW, 0, 0)
       }
    :: d_step { link[A] == UP && UNASSIGNED -> once(node[A].exports, node[A].key_assigned); assign(EXPORT) }
    EACH(COLLECT)
    EACH(PUBLISH)

    /* Once all is quiet, the stores agree and every spent block is accounted for. */
    :: d_step {
        AT_REST ->
        assert(node[A].raw_spent == node[B].raw_spent && node[A].key_assigned == node[B].key_assigned);
        assert(node[A].key_confirmed == node[A].key_end && node[A].key_end == node[B].key_end);
        assert(node[A].counted == node[A].raw_spent && node[B].counted == node[B].raw_spent);
        assert(exported[B] == (exported[A] | node[A].exports));
        for (i : node[A].key_assigned .. node[A].key_end - 1) {
            assert(node[A].key[i] != 0 && node[A].key[i] == node[B].key[i])
        }
        done()
       }
    od
}
