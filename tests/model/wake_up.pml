/*
 * The sleep and wake-up protocol of sched/worker_pool.h, on a machine with store buffers.
 *
 * Worker 0 spawns TASKS threads and then never looks at its deque again, as if it were in a long
 * loop. No thread is quick either: a worker that takes one stays busy. So every thread must be
 * taken by a different worker, and a lost wake-up is an end state with work beside a sleeper.
 * A spawn is hidden until a thief has asked for it, and only CAP workers may search.
 *
 * -DNO_SENTRY and -DNO_SIGNAL are the two designs that fail.
 */
#define THIEVES 3
#define TASKS 2
#define CAP 2
#define NOBODY 255

byte unseen;    /* Spawns that only worker 0 knows. */
byte buffered;  /* Published, but still in worker 0's store buffer. */
byte visible;
byte taken;
bool watched = true; /* The deque's limit is null. */
bool signalled;
byte looks;     /* Each of the sentry's must lead to a steal. */
byte idle = 0;
byte searching = 0;
byte sentry = NOBODY;
bool asleep[THIEVES];

inline rouse(who) {
  asleep[who] = false; idle--; searching++;
  sentry = (sentry == who -> NOBODY : sentry)
}

/* The loads of notify(), then one round of wake() under the lock. */
inline wake(most) {
  if
  :: searching >= most || idle == 0
  :: else ->
    atomic {
      if
      :: idle != 0 && searching < most ->
        if
        :: asleep[0] -> rouse(0)
        :: asleep[1] -> rouse(1)
        :: asleep[2] -> rouse(2)
        fi
      :: else
      fi
    }
  fi
}

inline publish() { d_step { buffered = buffered + unseen; unseen = 0 }; wake(1) }

active proctype spawner() {
  byte spawned = 0;
end:
  do
  :: spawned < TASKS ->
    unseen++; spawned++;
    if
    :: watched -> watched = false; publish()
    :: else
    fi
  :: atomic { signalled -> signalled = false }; publish()
  od
}

active proctype store_buffer() {
end:
  do
  :: atomic { buffered > 0 -> buffered--; visible++ }
  od
}

active [THIEVES] proctype thief() {
  byte me = _pid - 2;
  bool counted, last;
  atomic { counted = searching < CAP; searching = searching + counted };
  do
  :: atomic { counted && visible > 0 -> visible--; taken++ };
    atomic { searching--; last = searching == 0 };
    if
    :: visible > 0 -> wake(CAP); wake(CAP)
    :: visible == 0 && last -> wake(1)
    :: else
    fi;
    break
  :: !counted || visible == 0 ->
#ifndef NO_SIGNAL
    signalled = signalled || (counted && unseen > 0);
#endif
    atomic {
      searching = searching - counted; last = searching == 0; idle++; asleep[me] = true;
      sentry = (sentry == NOBODY -> me : sentry)
    };
    if
    :: last ->
      watched = true;
      if
      :: visible > 0 -> wake(1)
      :: else
      fi
    :: else
    fi;
end_asleep:
    if
    :: !asleep[me]
#ifndef NO_SENTRY
    /* Its timed look, which comes only once nothing else can happen. */
    :: atomic { timeout && sentry == me && searching == 0 && visible + unseen > 0 -> rouse(me); looks++ }
#endif
    fi;
    assert(looks <= TASKS);
    counted = true
  od
}

active proctype judge() {
#ifdef NO_SENTRY
  timeout;
#else
  timeout && (sentry == NOBODY || searching != 0 || visible + unseen == 0);
#endif
  assert(taken == TASKS)
}
