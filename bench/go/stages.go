// blocking/stages.py as a Go programmer would write it, over buffered channels.
package main

import "fmt"

func stage(into chan int, work int) chan int {
	out := make(chan int, cap(into))
	go func() {
		for item := range into {
			out <- busyWork(item, work)
		}
		close(out)
	}()
	return out
}

func main() {
	items, work := argument(1), argument(2)
	source := make(chan int, argument(3))
	go func() {
		for item := 0; item < items; item++ {
			source <- item
		}
		close(source)
	}()
	digest := 0
	for item := range stage(stage(stage(stage(source, work), work), work), work) {
		digest = (digest*31 + item%1024) % 1000000007
	}
	fmt.Println(digest)
}
