// blocking/bounded_buffer.py as a Go programmer would write it, over one buffered channel.
package main

import "fmt"

func main() {
	n, items, work := argument(1), argument(2), argument(4)
	buffer, produced, consumed := make(chan int, argument(3)), make(chan int), make(chan int)
	for i := 0; i < n; i++ {
		go func(me int) {
			total := 0
			for item := me * items; item < (me+1)*items; item++ {
				total += busyWork(item, work) % 1024
				buffer <- item
			}
			produced <- total
		}(i)
		go func() {
			total, after := 0, make([]int, n)
			for k := 0; k < items; k++ {
				item := <-buffer
				if item < after[item/items] {
					panic("an item is out of order")
				}
				after[item/items] = item + 1
				total += busyWork(item, work) % 1024
			}
			consumed <- total
		}()
	}
	sent, received := 0, 0
	for i := 0; i < n; i++ {
		sent += <-produced
		received += <-consumed
	}
	if sent != received {
		panic("an item is lost")
	}
	fmt.Println(received)
}
