/*
 * The sleep and wake-up protocol of sched/worker_pool.h, on a machine with store buffers.
 *
 * Worker 0 spawns TASKS threads and then never looks at its deque again, as if it were in a long
 * loop. No thread is quick either: a worker that takes one stays busy. So every thread must be
 * taken by a different worker, and a lost wake-up is an end state with work beside a sleeper.
 *
 * -DNO_BARRIER and -DLOOK_FIRST are the two designs that fail.
 */
#define THIEVES 3
#define TASKS 2

byte visible;   /* Pushes that other workers can see. */
byte buffered;  /* Pushes still in worker 0's store buffer. */
byte taken;
bool watched = true; /* The deque's limit is null. */
byte idle = 0;
byte searching = THIEVES;
bool asleep[THIEVES];
bool posted[THIEVES];

inline drain() { d_step { visible = visible + buffered; buffered = 0 } }

/* The two loads of notify(), then wake_one() under the lock. */
inline notify() {
  if
  :: idle == 0
  :: else ->
    if
    :: searching != 0
    :: else ->
      atomic {
        if
        :: idle != 0 && searching == 0 ->
          if
          :: asleep[0] -> asleep[0] = false; posted[0] = true
          :: asleep[1] -> asleep[1] = false; posted[1] = true
          :: asleep[2] -> asleep[2] = false; posted[2] = true
          fi;
          idle--; searching++
        :: else
        fi
      }
    fi
  fi
}

active proctype spawner() {
  byte spawned = 0;
  do
  :: spawned < TASKS ->
    buffered++; spawned++;
    if
    :: watched -> drain(); watched = false; notify() /* Restoring the limit is a fence. */
    :: else
    fi
  :: else -> break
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
  bool saw_work;
  do
  :: atomic { visible > 0 -> visible--; taken++ };
    atomic { searching--; saw_work = searching == 0 };
    if
    :: saw_work -> notify()
    :: else
    fi;
    break
  :: visible == 0 ->
#ifdef LOOK_FIRST
    saw_work = visible > 0;
#endif
    atomic { searching--; idle++; asleep[me] = true };
    watched = true;
#ifndef NO_BARRIER
    drain();
#endif
#ifndef LOOK_FIRST
    saw_work = visible > 0;
#endif
    if
    :: saw_work -> notify()
    :: else
    fi;
end_asleep:
    atomic { posted[me] -> posted[me] = false }
  od
}

active proctype judge() { timeout -> assert(taken == TASKS) }
