/*
 * Who runs a thread: sched/hiding.cpp, Lowering::lower_claim and Runtime::start.
 *
 * Its spawner claims it with a plain load and store while it is hidden. A thief and a joiner on a
 * third worker use compare-and-swap. Exactly one of them must get it.
 *
 * -DNO_EXPOSE, where the other joiner does not ask first, and -DNO_HOLD, where a signal may publish
 * in the middle of the plain claim, are the two designs that fail.
 */
mtype = { ready, claimed };
mtype word = ready;
bool unseen = true; /* The record bears its spawner's current key. */
bool shown;         /* Its entry is in the published part of the deque. */
bool may_claim = true; /* Worker::claim_key, which thieves clear. */
bool asked;
byte runs;

inline publish() { unseen = false; may_claim = true; shown = true }

inline safe_point() {
  if
  :: atomic { asked -> asked = false }; publish()
  :: true
  fi
}

inline swap() {
  atomic {
    if
    :: word == ready -> word = claimed; runs++
    :: else
    fi
  }
}

active proctype spawner() {
  bool key, is_ready, is_hidden;
  safe_point();
  key = may_claim;
  is_ready = word == ready;
  is_hidden = key && unseen;
#ifdef NO_HOLD
  safe_point();
#endif
  if
  :: is_ready && is_hidden -> word = claimed; runs++
  :: is_ready && !is_hidden ->
    if
    :: !may_claim -> publish()
    :: else
    fi;
    swap()
  :: else
  fi;
  publish() /* Its fiber stops. */
}

active proctype thief() {
  may_claim = false;
  if
  :: asked = true
  :: true
  fi;
  shown;
  swap()
}

active proctype other_joiner() {
#ifndef NO_EXPOSE
  if
  :: unseen -> asked = true; !unseen
  :: else
  fi;
#endif
  swap()
}

active proctype judge() { timeout -> assert(runs == 1) }
