/*
 * Suspending and terminating threads that share a fiber: sched/control.cpp and sched/splitting.cpp.
 *
 * Thread 0 is the outermost on fiber 0, and may at any time call thread 1 there. One other worker
 * suspends or terminates either of them, perhaps just as the fiber stops or starts. Once it has
 * returned, its target must make no step, and the other thread must not be held up.
 *
 * -DNO_SPLIT, where the fiber is stopped as it is, and -DNO_RETRY, where the stopper does not wait
 * for a running fiber, are the two designs that fail.
 */
bool lock;      /* Fiber 0's. Fiber 1 only ever waits for thread 1. */
bool running, called, split, must_split;
bool flagged[2]; /* Suspended or doomed. */
byte fiber_of[2];
bool stopped[2];

inline acquire() { atomic { !lock -> lock = true } }

inline split_fiber() {
#ifndef NO_SPLIT
  split = true; called = false;
  flagged[1] = flagged[0]; flagged[0] = false;
  fiber_of[0] = 1
#else
  skip
#endif
}

active proctype worker() {
  byte slices;
  do
  :: slices < 3 ->
    slices++;
    acquire(); /* admit() */
    running = !flagged[0];
    lock = false;
    if
    :: running ->
      if
      :: !called && !split -> assert(!stopped[0]); called = true
      :: true
      fi;
      assert(!stopped[called || split]);
      acquire(); /* leave() */
      running = false;
      if
      :: called && (must_split || flagged[0]) -> split_fiber()
      :: else
      fi;
      must_split = false;
      lock = false
    :: else
    fi
  :: else -> break
  od
}

active proctype stopper() {
  byte target, fiber;
  bool done;
  if
  :: target = 0
  :: called -> target = 1
  fi;
  do
  :: !done ->
    acquire();
    fiber = fiber_of[target];
    if
#ifndef NO_SPLIT
    :: fiber == 0 && called && running && target == 1 -> must_split = true
    :: fiber == 0 && called && !running -> split_fiber()
#endif
    :: else ->
      flagged[fiber] = true;
#ifdef NO_RETRY
      done = true
#else
      done = fiber == 1 || !running
#endif
    fi;
    stopped[target] = done;
    lock = false
  :: done -> break
  od;
  /* If both threads exist, only the target's fiber is held. */
  assert(!called && (!split || !flagged[fiber_of[1 - target]]))
}
