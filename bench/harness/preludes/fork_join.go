// Threads that are only spawned and joined.
type task struct { done sync.WaitGroup; result interface{} }

var me *task

func (t *task) begin() { t.done.Add(1) }
func (t *task) end() { t.done.Done() }
func (t *task) depth() int { return 0 }
func (t *task) leave() {}
func run(body func(*task)) { body(nil) }
