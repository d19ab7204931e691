// Threads with all the operations that a goroutine can have. Each function is passed its own.
type task struct {
  done, resumed sync.WaitGroup
  ended atomic.Bool
  sections int
  suspends bool
  result interface{}
}

var everyone sync.WaitGroup
var section sync.Mutex

func (t *task) begin() { t.done.Add(1); everyone.Add(1) }
func (t *task) end() { t.ended.Store(true); t.done.Done(); everyone.Done() }
func (t *task) depth() int { return t.sections }
func (t *task) enter() { if t.sections++; t.sections == 1 { section.Lock() } }
func (t *task) leave() {
  if t.sections--; t.sections != 0 { return }
  stops := t.suspends
  if stops { t.suspends = false; t.resumed.Add(1) }
  section.Unlock()
  if stops { t.resumed.Wait() }
}
func (t *task) suspend(other *task) {
  if other != t { fmt.Fprintln(os.Stderr, "a goroutine can suspend only itself"); os.Exit(3) }
  t.enter(); t.suspends = true; t.leave()
}
func run(body func(*task)) { t := new(task); t.begin(); body(t); t.end(); everyone.Wait() }
