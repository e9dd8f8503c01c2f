// Runs a CUDA grid on one CPU thread. A kernel with barriers gets a fibre for each CUDA thread.
#include <xmmintrin.h>

struct Dim3 { unsigned x, y, z; };
enum State { READY, AT_BLOCK_BARRIER, AT_WARP_BARRIER, DONE };
const unsigned MOST_THREADS = 1024, STACK_BYTES = 16384, WARP = 32;

extern "C" {
Dim3 threadIdx, blockIdx, blockDim, gridDim;
alignas(16) char shared_memory[98304], warp_lanes[512];

// Saves the callee-saved registers and the stack pointer, and resumes the fibre at `to`.
void switch_fibre(void** save, void* to);
asm(".text\n.globl switch_fibre\n.hidden switch_fibre\nswitch_fibre:\n"
    "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
    "mov %rsp, (%rdi); mov %rsi, %rsp\n"
    "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret");

static void (*kernel)(void**);
static void **arguments, *scheduler, *fibres[MOST_THREADS];
static int states[MOST_THREADS], running;
alignas(64) static char stacks[MOST_THREADS][STACK_BYTES + 64];

void wait_at(int state) {
  states[running] = state;
  switch_fibre(&fibres[running], scheduler);
}

static void start_fibre() {
  kernel(arguments);
  wait_at(DONE);
}

static void select_thread(unsigned t) {
  running = t;
  if (blockDim.y == 1 && blockDim.z == 1) threadIdx = {t, 0, 0};
  else threadIdx = {t % blockDim.x, t / blockDim.x % blockDim.y, t / blockDim.x / blockDim.y};
}

// Runs a warp to its next block barrier, and says whether it stopped at one.
static bool run_warp(unsigned first, unsigned n_threads) {
  bool at_barrier = false, again = true;
  for (int released = AT_BLOCK_BARRIER; again; released = AT_WARP_BARRIER) {
    again = false;
    for (unsigned t = first; t < first + WARP && t < n_threads; t++) {
      if (states[t] != released && states[t] != READY) continue;
      select_thread(t);
      switch_fibre(&scheduler, fibres[t]);
      again |= states[t] == AT_WARP_BARRIER;
      at_barrier |= states[t] == AT_BLOCK_BARRIER;
    }
  }
  return at_barrier;
}

static void run_block_in_fibres(unsigned n_threads) {
  for (unsigned t = 0; t < n_threads; t++) {
    void** top = (void**)(stacks[t] + STACK_BYTES);
    top[-2] = (void*)start_fibre;  // the return address, above six registers
    fibres[t] = top - 8;
    states[t] = READY;
  }
  for (bool waiting = true; waiting;) {
    waiting = false;
    for (unsigned first = 0; first < n_threads; first += WARP) waiting |= run_warp(first, n_threads);
  }
}

void run_grid(void (*body)(void**), int has_barriers, int flushes_denormals, unsigned gx,
              unsigned gy, unsigned gz, unsigned bx, unsigned by, unsigned bz, void** values) {
  unsigned control = _mm_getcsr(), n_threads = bx * by * bz;
  if (flushes_denormals) _mm_setcsr(control | 0x8040);  // CuPy compiles with -ftz=true.
  gridDim = {gx, gy, gz};
  blockDim = {bx, by, bz};
  kernel = body;
  arguments = values;
  for (long b = 0; b < (long)gx * gy * gz; b++) {
    blockIdx = {unsigned(b % gx), unsigned(b / gx % gy), unsigned(b / gx / gy)};
    if (has_barriers) run_block_in_fibres(n_threads);
    else for (unsigned t = 0; t < n_threads; t++) select_thread(t), kernel(arguments);
  }
  _mm_setcsr(control);
}
}
