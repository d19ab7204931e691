// blocking/suspending_lock.bril as a Go programmer would write it, with a sync.Mutex.
package main

import (
	"fmt"
	"sync"
)

func main() {
	threads, n, work := argument(1), argument(2), argument(3)
	var lock sync.Mutex
	counter, results := 0, make(chan int)
	for t := 0; t < threads; t++ {
		go func(first int) {
			added := 0
			for i := first; i < first+n; i++ {
				amount := busyWork(i, work) & 1023
				added += amount
				lock.Lock()
				counter += amount
				lock.Unlock()
			}
			results <- added
		}(t * n)
	}
	added := 0
	for t := 0; t < threads; t++ {
		added += <-results
	}
	fmt.Println(counter, added == counter)
}
