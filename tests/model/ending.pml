/*
 * A thread's end without a lock: Runtime::terminate, sched::join and Target.
 *
 * A waiter and two joiners race with the end. Nobody may sleep for ever, and only one joiner may
 * consume the handle. -DNO_WATCH, where holding the lock does not set the bit, is the design that
 * fails.
 */
mtype = { started, ended, unused };
mtype state = started;
bool watched, lock;
bool waiting[3];
byte consumed, done;

inline acquire() { atomic { !lock -> lock = true } }

active proctype thread() {
  if
  :: atomic { !watched -> state = ended }
  :: watched ->
    acquire();
    d_step { waiting[0] = false; waiting[1] = false; waiting[2] = false };
    d_step { state = ended; watched = false };
    lock = false
  fi
}

active [3] proctype awaiter() {
  byte me = _pid - 1;
  bool joins = me != 0;
  do
  :: atomic { joins && state == ended && !watched -> state = unused; consumed++ }; break
  :: !joins || state != ended || watched ->
    acquire();
#ifndef NO_WATCH
    watched = state != unused;
#endif
    if
    :: state == started -> waiting[me] = true; lock = false; !waiting[me]
    :: state == ended && joins -> d_step { state = unused; watched = false; consumed++ }; lock = false; break
    :: else -> watched = false; lock = false; break
    fi
  od;
  done++
}

active proctype judge() { timeout -> assert(done == 3 && consumed == 1) }
