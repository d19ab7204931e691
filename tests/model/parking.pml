/*
 * Parking a fiber and waking it from another worker: Runtime::dispatch, block_on and lock_self.
 *
 * The fiber is on the wait list before its worker has finished with it. It must run exactly once
 * more, and never on two workers at once. -DNO_LOCK_SELF is the design that fails.
 */
bool lock, ended, waiting, queued, resumed;
bool on_worker = true;
byte users = 1; /* Workers that are touching the fiber. */

inline acquire() { atomic { !lock -> lock = true } }

inline dispatch() {
  if
  :: atomic { queued -> queued = false };
#ifndef NO_LOCK_SELF
    !on_worker;
#endif
    on_worker = true;
    users++;
    assert(users == 1 && !resumed);
    resumed = true
  :: !queued
  fi
}

active proctype joiner() {
  acquire();
  if
  :: ended -> lock = false; resumed = true
  :: else ->
    waiting = true;
    lock = false;
    users--; /* It has saved its registers. */
    on_worker = false;
    dispatch()
  fi
}

active proctype child() {
  bool wakes;
  acquire();
  ended = true; wakes = waiting; waiting = false;
  lock = false;
  if
  :: wakes -> queued = true
  :: else
  fi;
  dispatch()
}

active proctype judge() { timeout -> assert(resumed) }
