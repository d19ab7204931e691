// blocking/striped_map.py as a Go programmer would write it, with a sync.Mutex for each stripe.
package main

import (
	"fmt"
	"sync"
)

const bucketCount, keyCount = 4096, 8192

type entry struct {
	key, count int
	rest       *entry
}

var locks []sync.Mutex
var buckets [bucketCount]*entry

func add(key, amount int) int {
	bucket := mix(key) % bucketCount
	lock := &locks[bucket%len(locks)]
	lock.Lock()
	defer lock.Unlock()
	for at := buckets[bucket]; at != nil; at = at.rest {
		if at.key == key {
			if amount > 0 {
				at.count += amount
			}
			return at.count
		}
	}
	if amount > 0 {
		buckets[bucket] = &entry{key, amount, buckets[bucket]}
	}
	return amount
}

func main() {
	n, operations, work := argument(1), argument(2), argument(4)
	locks = make([]sync.Mutex, argument(3))
	var clients sync.WaitGroup
	clients.Add(n)
	for i := 0; i < n; i++ {
		go func(me int) {
			defer clients.Done()
			for k := 0; k < operations; k++ {
				bits, amount := mix(busyWork(me*operations+k, work)), 0
				if bits>>20&3 == 0 {
					amount = 1
				}
				if add(bits%keyCount, amount) < amount {
					panic("an update is lost")
				}
			}
		}(i)
	}
	clients.Wait()
	weighted := 0
	for _, at := range buckets {
		for ; at != nil; at = at.rest {
			weighted += at.count * at.key
		}
	}
	fmt.Println(weighted)
}
