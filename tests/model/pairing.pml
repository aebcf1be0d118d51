/*
 * Pairing, and the blocks that are cut from it, with crashes and an Eve who has broken TLS.
 *
 * Both nodes receive inputs in one order, and either may miss any. An input's name is also its id.
 * No device states a claim, so every claim is Eve's. She delays messages, lets inputs expire and
 * aborts blocks as often as she likes, and drops, alters or invents FORGERIES messages. A block is
 * one step here: link.pml has the steps within it.
 *
 * Each BROKEN_ macro takes out one safeguard, and the check must then fail.
 */
#define INPUTS 3
#ifndef FORGERIES
#define FORGERIES 1
#endif
#define NONE 255
#define A 0
#define B 1
#define BIT(n) (1 << (n))
#define EACH(n) for (n : 0 .. INPUTS - 1)

mtype = { HAVE, MATCH, REJECT };

/* In the stores. Sets of inputs are bit masks. */
byte next[2], unpaired[2], recorded[2];
byte heard_name[INPUTS] = NONE, heard, open, heard_claims; /* Alice's record of Bob's, by his id */
byte alice_name[INPUTS], partner[INPUTS], bob_id[INPUTS], told_claims; /* by position */
byte end[2], spent, listed_from;

/* What a crash loses. */
bool up;
byte next_heard;
chan to_alice = [INPUTS] of { byte, byte, bit };               /* id, name, claim */
chan to_bob = [INPUTS + 1] of { mtype, byte, byte, byte, bit }; /* id, name, position, claim */

/* What the world has seen. */
byte received[2], forged; /* only the middle input can be passed over, so only that is noted */

mtype kind;
byte id, name, position, i, ours, bobs, first, last;
bit claim, fits;

inline done() {
    kind = 0; id = 0; name = 0; position = 0; claim = 0; i = 0; ours = 0; bobs = 0; first = 0; last = 0; fits = 0
}

inline go_down() {
    up = false; next_heard = 0;
    do :: to_alice ? _, _, _ :: to_bob ? _, _, _, _, _ :: empty(to_alice) && empty(to_bob) -> break od
}

inline tell_bob(what, which, its_name, place) {
    if :: nfull(to_bob) -> to_bob ! what, which, its_name, place, 0 :: full(to_bob) -> assert(forged > 0) fi
}

/* pairing_restart and announce_unpaired */
inline connect() {
    up = true;
    EACH(i) {
        if :: open & BIT(i) -> heard = heard & ~BIT(i); heard_claims = heard_claims & ~BIT(i); heard_name[i] = NONE
           :: else
        fi;
        if :: unpaired[B] & BIT(i) -> to_alice ! i, i, 0 :: else fi
    }
    open = 0;
#ifndef BROKEN_NO_REPEATED_MATCH
    for (i : end[B] .. end[A] - 1) { tell_bob(MATCH, partner[i], alice_name[i], i) }
#endif
}

inline match(n, which) {
    unpaired[A] = unpaired[A] & ~BIT(n); open = open & ~BIT(which);
    alice_name[end[A]] = n; partner[end[A]] = which;
    tell_bob(MATCH, which, n, end[A]);
    end[A]++
}

inline arrive(node) {
    name = next[node]; next[node]++;
    received[node] = received[node] | BIT(name) & 2;
    recorded[node] = recorded[node] | BIT(name);
    unpaired[node] = unpaired[node] | BIT(name);
    if
    :: up && node == B -> to_alice ! name, name, 0
    :: up && node == A ->
        EACH(i) { if :: open & BIT(i) && heard_name[i] == name -> match(name, i); break :: else fi }
    :: else
    fi
}

/* pairing_announced and pairing_advance */
inline alice_hears() {
    for (i : spent .. end[A] - 1) { fits = fits || partner[i] == id }
    if
    :: id < next_heard -> assert(forged > 0); go_down()
    :: id >= next_heard && fits -> next_heard = id + 1
    :: else ->
        next_heard = id + 1;
        heard = heard | BIT(id); open = open | BIT(id); heard_name[id] = name;
        heard_claims = heard_claims & ~BIT(id) | claim << id;
        if :: unpaired[A] & BIT(name) -> match(name, id) :: else fi
    fi
}

/* bob/announce.c */
inline bob_hears() {
    if
    :: kind == MATCH && position == end[B] && position < INPUTS ->
        if
        :: unpaired[B] & BIT(id) && name == id -> unpaired[B] = unpaired[B] & ~BIT(id); bob_id[position] = id
        :: else -> assert(forged > 0); bob_id[position] = NONE
        fi;
        told_claims = told_claims | claim << position;
        end[B]++
    :: kind == REJECT && unpaired[B] & BIT(id) -> unpaired[B] = unpaired[B] & ~BIT(id)
    :: else -> assert(forged > 0); go_down()
    fi
}

/* The inputs of a block, and what lies strictly between two of a set. */
inline survey(length) {
    for (i : spent .. spent + length - 1) { ours = ours | BIT(alice_name[i]); bobs = bobs | BIT(partner[i]) }
}
#define BETWEEN(set) ((set) == 5 -> 2 : 0)
#define LOWEST(set) ((set) & 1 -> 0 : ((set) & 2 -> 1 : 2))
#define HIGHEST(set) ((set) & 4 -> 2 : ((set) & 2 -> 1 : 0))

/* alice/order.c */
#ifdef BROKEN_NO_ORDER_CHECK
#define IS_A_RUN true
#else
#define IS_A_RUN !(BETWEEN(ours) & recorded[A] && BETWEEN(bobs) & heard && heard_name[1] == 1)
#endif

/* unspent_describe, at both nodes */
inline compare_transcripts(length) {
    fits = true;
    for (i : spent .. spent + length - 1) {
#ifndef BROKEN_INPUTS_NOT_SEALED
        fits = fits && partner[i] == bob_id[i] && alice_name[i] == bob_id[i];
#endif
#ifndef BROKEN_CLAIMS_NOT_SEALED
        fits = fits && !(heard_claims & BIT(partner[i])) && !(told_claims & BIT(i));
#endif
        fits = fits && bob_id[i] != NONE
    }
#ifndef BROKEN_ARRIVALS_NOT_SEALED
    for (i : first .. last) {
        fits = fits && (recorded[B] & BIT(i) -> heard & BIT(i) && heard_name[i] == i : !(heard & BIT(i)))
    }
#endif
}

/* What a key may rest on. */
inline give_key(length) {
    for (i : spent .. spent + length - 1) {
        assert(alice_name[i] == bob_id[i] && !(heard_claims & BIT(partner[i])) && !(told_claims & BIT(i)))
    }
    assert(!(BETWEEN(ours) & received[A] & received[B]))
}

/* arrivals_prune, while the block's own inputs are still there */
inline prune() {
    ours = unpaired[A]; bobs = open; id = unpaired[B];
    for (i : spent .. end[A] - 1) { ours = ours | BIT(alice_name[i]); bobs = bobs | BIT(partner[i]) }
    for (i : spent .. end[B] - 1) { if :: bob_id[i] != NONE -> id = id | BIT(bob_id[i]) :: else fi }
    recorded[A] = recorded[A] & ~(BIT(LOWEST(ours)) - 1);
    heard = heard & ~(BIT(LOWEST(bobs)) - 1);
    recorded[B] = recorded[B] & ~(BIT(LOWEST(id)) - 1)
}

/* Whether its seals are checked or Eve aborts it before, a block leaves the same behind. */
inline run_block(length) {
    survey(length);
    if
    :: IS_A_RUN ->
        first = (listed_from < LOWEST(bobs) -> listed_from : LOWEST(bobs));
        last = HIGHEST(bobs); listed_from = last + 1;
        compare_transcripts(length);
        if :: fits -> give_key(length) :: else -> assert(forged > 0) fi;
#ifdef BROKEN_RECORDS_DIE_WITH_INPUT
        recorded[A] = recorded[A] & ~ours;
#endif
        prune();
        for (i : spent .. spent + length - 1) { alice_name[i] = 0; partner[i] = 0; bob_id[i] = 0 }
        EACH(i) { if :: !(heard & BIT(i)) -> heard_name[i] = NONE :: else fi }
        spent = spent + length; told_claims = told_claims >> spent << spent; heard_claims = heard_claims & heard
    :: else
    fi
}

#define CAN_OFFER(length) (up && empty(to_alice) && spent + length <= end[B] && end[B] <= end[A])
#define BLOCK(length) :: d_step { CAN_OFFER(length) -> run_block(length); done() }
#define RECEIVE(node) :: d_step { next[node] < INPUTS && nfull(to_alice) -> arrive(node); done() } \
                      :: d_step { next[node] < INPUTS -> next[node]++ }
#define EXPIRE(n) :: d_step { up && (unpaired[A] & (2 * BIT(n) - 1)) == BIT(n) -> \
                              unpaired[A] = unpaired[A] & ~BIT(n) } \
                  :: d_step { up && (open & (2 * BIT(n) - 1)) == BIT(n) -> open = open & ~BIT(n); \
                              tell_bob(REJECT, n, 0, 0) }

active proctype world() {
    do
    RECEIVE(A)
    RECEIVE(B)
    :: d_step { !up && end[B] <= end[A] -> connect(); done() }
    :: d_step { up -> go_down(); done() }
    :: d_step { nempty(to_alice) -> to_alice ? id, name, claim; alice_hears(); done() }
    :: d_step { nempty(to_bob) -> to_bob ? kind, id, name, position, claim; bob_hears(); done() }
    EXPIRE(0) EXPIRE(1) EXPIRE(2)
    BLOCK(1) BLOCK(2) BLOCK(3)

    /* A forgery may take the place of the next true message. */
    :: atomic {
        up && forged < FORGERIES -> forged++;
        if
        :: to_alice ? _, _, _
        :: to_bob ? _, _, _, _, _
        :: select (id : 0 .. INPUTS - 1); select (name : 0 .. INPUTS - 1); select (claim : 0 .. 1);
           if
           :: if :: to_alice ? _, _, _ :: skip fi; d_step { alice_hears(); done() }
           :: name == id -> if :: to_bob ? _, _, _, _, _ :: skip fi;
              position = end[B]; if :: kind = MATCH :: kind = REJECT fi; d_step { bob_hears(); done() }
           fi
        fi;
        done()
       }

    /* Left alone, the nodes agree on the sequence, and no pair is left waiting. */
    :: d_step {
        up && forged == 0 && empty(to_alice) && empty(to_bob) ->
        assert(end[A] == end[B] && (unpaired[A] & unpaired[B]) == 0 && open == unpaired[B]);
        for (i : spent .. end[A] - 1) { assert(alice_name[i] == bob_id[i]) }
        done()
       }
    :: !up && end[B] > end[A] -> break /* the stores contradict each other */
    od
}
