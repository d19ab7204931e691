/*
 * A thief takes half of a queue of woken fibers while another worker terminates one of them:
 * ReadyFibers::share_with(), withdraw() and destroy().
 *
 * A fiber is in no queue while it moves, so the terminator may fail to find it. Each fiber must
 * still be either run or recycled, exactly once. -DNO_DEAD_MARK is the design that fails: it takes a
 * fiber that it did not find to be in no worker's hands.
 */
#define FIBERS 3
#define VICTIM 0
#define THIEF 1
#define NOWHERE 2
#define TARGET 1

byte queue[FIBERS]; /* All start in the victim's. */
bool is_locked, dead, running; /* Of the target. */
byte handled[FIBERS];

/* admit(), under the fiber's lock. A dead fiber is recycled, and any other is run. */
inline dispatch(fiber) {
  atomic { !is_locked; running = running || (fiber == TARGET && !dead); handled[fiber]++ }
}

inline pop(from, fiber) {
  d_step {
    fiber = 0;
    do
    :: fiber < FIBERS && queue[fiber] != from -> fiber++
    :: else -> break
    od;
    if
    :: fiber < FIBERS -> queue[fiber] = NOWHERE
    :: else
    fi
  }
}

inline drain(own) {
  do
  :: pop(own, first);
    if
    :: first < FIBERS -> dispatch(first)
    :: else -> break
    fi
  od
}

active proctype victim() {
  byte first;
  drain(VICTIM)
}

active proctype thief() {
  byte first, second;
  atomic { pop(VICTIM, first); pop(VICTIM, second) };
  if
  :: second < FIBERS -> queue[second] = THIEF
  :: else
  fi;
  if
  :: first < FIBERS -> dispatch(first)
  :: else
  fi;
  drain(THIEF)
}

active proctype terminator() {
  bool found;
  is_locked = true;
  if
  :: running /* Its own worker ends it. */
  :: else ->
    dead = true;
    /* It looks in one queue after the other, each under its own lock. */
    d_step { found = queue[TARGET] == THIEF; queue[TARGET] = (found -> NOWHERE : queue[TARGET]) };
    d_step {
      found = found || queue[TARGET] == VICTIM;
      queue[TARGET] = (found -> NOWHERE : queue[TARGET])
    };
#ifdef NO_DEAD_MARK
    found = true;
#endif
    handled[TARGET] = handled[TARGET] + found
  fi;
  is_locked = false
}

active proctype judge() { timeout -> assert(handled[0] == 1 && handled[1] == 1 && handled[2] == 1) }
