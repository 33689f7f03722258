;; Written by hand to keep the stored bundle small. It never frees memory.
(module
  (memory (export "memory") 4)
  (global $free (mut i32) (i32.const 256))

  (data (i32.const 0) "copy")
  (data (i32.const 8) "it is null")
  ;; The name "copy", and a list of that one name.
  (data (i32.const 32) "\00\00\00\00\04\00\00\00" "\20\00\00\00\01\00\00\00")
  ;; A port of that name, and a signature with it as the one input and the one output.
  (data (i32.const 48) "\00\00\00\00\04\00\00\00\00\00\00\00")
  (data (i32.const 64) "\00\00\00\00" "\30\00\00\00\01\00\00\00" "\30\00\00\00\01\00\00\00")

  (func $allocate (export "cabi_realloc") (param i32 i32 i32) (param $size i32) (result i32)
    (global.get $free)
    (global.set $free
      (i32.and (i32.add (global.get $free) (i32.add (local.get $size) (i32.const 7))) (i32.const -8))))

  (func $put (param $at i32) (param $case i32) (param $start i32) (param $length i32)
    (i32.store (local.get $at) (local.get $case))
    (i32.store offset=4 (local.get $at) (local.get $start))
    (i32.store offset=8 (local.get $at) (local.get $length)))

  (func (export "rayorch:stage/stage@0.1.0#stages") (result i32) (i32.const 40))
  (func (export "rayorch:stage/stage@0.1.0#init") (param i32 i32 i32 i32) (result i32) (i32.const 64))

  (func (export "rayorch:stage/stage@0.1.0#run") (param $grain i32) (param $count i32) (result i32)
    (local $outcome i32) (local $value i32)
    (local.set $outcome
      (call $allocate (i32.const 0) (i32.const 0) (i32.const 4) (i32.mul (local.get $count) (i32.const 12))))
    (call $put (i32.const 128) (i32.const 0) (local.get $outcome) (local.get $count))
    (loop $next
      (local.set $value (i32.add (i32.load (local.get $grain)) (i32.const 4)))
      (if (i32.eq (i32.load8_u (i32.load (local.get $value))) (i32.const 0xf6))
        (then (call $put (local.get $outcome) (i32.const 1) (i32.const 8) (i32.const 10)))
        (else (call $put (local.get $outcome) (i32.const 0) (local.get $value) (i32.const 1))))
      (local.set $grain (i32.add (local.get $grain) (i32.const 8)))
      (local.set $outcome (i32.add (local.get $outcome) (i32.const 12)))
      (br_if $next (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
    (i32.const 128)))
