/*
 * Pausing the workers for a collection: Runtime::pause_others, step_in and wait_out_pause.
 *
 * Any worker may run, sleep or ask for a pause. Nobody may run during one, and everyone must get
 * through. A worker that computes comes to a safe point only when it is interrupted, and its
 * dispatch loop may drop an interrupt. -DNO_RECHECK and -DNO_REPEAT are the designs that fail.
 */
#define WORKERS 3
byte active_count = WORKERS, running;
bool is_pausing, is_collecting;
bool is_active[WORKERS] = true, interrupted[WORKERS];

inline step_aside() { is_active[_pid] = false; active_count-- }

inline step_in() {
#ifdef NO_RECHECK
  !is_pausing; active_count++;
#else
  do
  :: active_count++;
    if
    :: is_pausing -> active_count--; !is_pausing
    :: else -> break
    fi
  od;
#endif
  is_active[_pid] = true
}

inline interrupt_others() {
  d_step { for (i : 0 .. WORKERS - 1) { interrupted[i] = interrupted[i] || (is_active[i] && i != _pid) } i = 0 }
}

#define SOMEONE_MISSED (is_active[0] && !interrupted[0] && _pid != 0 || is_active[1] && !interrupted[1] && _pid != 1 || is_active[2] && !interrupted[2] && _pid != 2)

active [WORKERS] proctype worker() {
  byte i;
  bool was_pausing;
  if
  :: step_aside(); step_in()
  :: interrupted[_pid] = false
  :: atomic { was_pausing = is_pausing; is_pausing = true }
    if
    :: was_pausing -> step_aside(); step_in()
    :: else ->
      interrupt_others();
      do
      :: active_count == 1 -> break
#ifndef NO_REPEAT
      :: active_count != 1 && SOMEONE_MISSED -> interrupt_others()
#endif
      od;
      is_collecting = true;
      assert(running == 0);
      is_collecting = false;
      is_pausing = false
    fi
  fi;
  /* It computes until it is interrupted, or for as long as nobody waits. */
  atomic { running++; assert(!is_collecting) }
  atomic { interrupted[_pid] || !is_pausing -> running-- }
  step_aside()
}
