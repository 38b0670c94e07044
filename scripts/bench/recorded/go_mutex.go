// A program that a sync.Mutex holds up: `go_mutex [apart]`.
package main

import (
	"fmt"
	"os"
	"sync"
	"time"
)

// work counts steps and not time, so that a goroutine gets nothing done while it has no CPU.
//
//go:noinline
func work(microseconds int) uint64 {
	state := uint64(1)
	for step := 0; step < microseconds*500; step++ {
		state = (state ^ state>>29) * 6364136223846793005
	}
	return state
}

//go:noinline
func deposit(account *sync.Mutex) {
	account.Lock()
	defer account.Unlock()
	work(1000)
}

func main() {
	var accounts [2]sync.Mutex
	var running sync.WaitGroup
	began := time.Now()
	for i := range accounts {
		account := &accounts[0]
		if len(os.Args) > 1 {
			account = &accounts[i]
		}
		running.Add(1)
		go func() {
			defer running.Done()
			for round := 0; round < 400; round++ {
				deposit(account)
				work(200)
			}
		}()
	}
	running.Wait()
	fmt.Printf("elapsed_ns=%d\n", time.Since(began).Nanoseconds())
}
