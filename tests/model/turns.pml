/*
 * How one worker divides its slices: StealScheduler::take_own() and give_turn().
 *
 * Woken fibers and spent ones come as they like. While a spent fiber waits, at most four slices may
 * end before one runs. While a fiber is woken, at most one of
 * the others may be given the worker first. -DNO_DEBT, in which woken fibers always go first, and
 * -DONE_QUEUE, in which they never do, are the designs that fail.
 */
byte woken, spent = 2, unstarted = 2;
byte slices_owed;
bool prefers_unstarted, has_blocked, chosen;
byte spent_waited;  /* Slices that have ended while one was ready and none ran. */
byte woken_passed;  /* Others that have been chosen while one was ready. */

inline run_other() { chosen = true; has_blocked = false; woken_passed = woken_passed + (woken > 0) }
inline pop_spent() {
  if
  :: !chosen && spent > 0 -> spent--; spent_waited = 0; run_other()
  :: else
  fi
}
inline start() {
  if
  :: !chosen && unstarted > 0 -> unstarted--; run_other()
  :: else
  fi
}
inline give_turn() {
  slices_owed = 0;
  prefers_unstarted = !prefers_unstarted;
  if
  :: prefers_unstarted || spent == 0 -> start()
  :: true /* The pacer may refuse. */
  fi;
  pop_spent()
}

active proctype worker() {
  do
  :: chosen = false;
#ifdef ONE_QUEUE
    pop_spent();
#endif
#ifndef NO_DEBT
    if
    :: !chosen && slices_owed > 1 -> give_turn()
    :: else
    fi;
#endif
    if
    :: !chosen && woken > 0 -> woken--; woken_passed = 0; chosen = true; has_blocked = true
    :: else
    fi;
    if
    :: !chosen && slices_owed > 0 -> give_turn()
    :: else
    fi;
    if
    :: !prefers_unstarted -> pop_spent()
    :: else
    fi;
    start();
    pop_spent();
    assert(spent_waited <= 4 && woken_passed <= 1);
    /* The fiber may wake another. Then it blocks, or its slice ends. */
    if
    :: woken < 2 -> woken++
    :: true
    fi;
    if
    :: chosen && woken < 3 && spent < 3 ->
      slices_owed++;
      spent_waited = spent_waited + (spent > 0);
      woken = woken + has_blocked;
      spent = spent + !has_blocked
    :: true
    fi
  od
}
