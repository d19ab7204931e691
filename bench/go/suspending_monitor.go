// blocking/suspending_monitor.bril as a Go programmer would write it, with sync.Cond.
package main

import (
	"fmt"
	"sync"
)

func main() {
	pairs, n, capacity, work := argument(1), argument(2), argument(3), argument(4)
	var lock sync.Mutex
	var stack []int
	hasRoom, hasItem := sync.NewCond(&lock), sync.NewCond(&lock)
	produced, consumed := make(chan int), make(chan int)
	for pair := 0; pair < pairs; pair++ {
		go func(first int) {
			total := 0
			for item := first; item < first+n; item++ {
				total += busyWork(item, work) & 1023
				lock.Lock()
				for len(stack) == capacity {
					hasRoom.Wait()
				}
				stack = append(stack, item)
				hasItem.Signal()
				lock.Unlock()
			}
			produced <- total
		}(pair * n)
		go func() {
			total := 0
			for i := 0; i < n; i++ {
				lock.Lock()
				for len(stack) == 0 {
					hasItem.Wait()
				}
				item := stack[len(stack)-1]
				stack = stack[:len(stack)-1]
				hasRoom.Signal()
				lock.Unlock()
				total += busyWork(item, work) & 1023
			}
			consumed <- total
		}()
	}
	sent, received := 0, 0
	for pair := 0; pair < pairs; pair++ {
		sent += <-produced
		received += <-consumed
	}
	fmt.Println(received, sent == received)
}
