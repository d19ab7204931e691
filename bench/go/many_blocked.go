// parallel/many_blocked.bril as a Go programmer would write it.
package main

import (
	"fmt"
	"os"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
)

func main() {
	n, _ := strconv.Atoi(os.Args[1])
	gate := make(chan int, 1)
	var arrived int64
	var done sync.WaitGroup
	done.Add(n)
	for i := 0; i < n; i++ {
		go func() {
			atomic.AddInt64(&arrived, 1)
			gate <- <-gate + 1
			done.Done()
		}()
	}
	for atomic.LoadInt64(&arrived) < int64(n) {
		runtime.Gosched()
	}
	gate <- 0
	done.Wait()
	fmt.Println(<-gate)
}
