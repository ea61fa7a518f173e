(** * Lists of numbers as vectors and matrices *)
Require Export Vectors Runs.

Definition exacts (l : list number) : nat -> Exact.t :=
  fun j => match nth_error l j with Some c => exact c | None => Exact.zero end.
Definition exacts2 (l : list (list number)) (i : nat) : nat -> Exact.t := exacts (nth i l []).

Fixpoint weighted (k : nat) (a : nat -> Exact.t) (p : nat -> polynomial) : polynomial :=
  match k with O => nought | S k => add (scale (a k) (p k)) (weighted k a p) end.

Lemma value_weighted z k a p : value z (weighted k a p) = dot k (real_vector a) (fun j => value z (p j)).
Proof. unfold dot, real_vector. induction k; cbn [weighted summed]; evaluate; congruence. Qed.

Lemma vec_tabled (f : vector) k j : vec (map f (seq 0 k)) j = if (j <? k)%nat then f j else 0.
Proof.
  unfold vec. destruct (Nat.ltb_spec j k); [|now rewrite nth_overflow by now rewrite map_length, seq_length].
  now rewrite (nth_indep _ _ (f 0%nat)), map_nth, seq_nth by now rewrite ?map_length, ?seq_length.
Qed.

Definition below (k : nat) (test : nat -> bool) : bool := forallb test (seq 0 k).
Lemma below_sound k test i : below k test = true -> (i < k)%nat -> test i = true.
Proof. unfold below. rewrite forallb_forall. intros H small. apply H, in_seq. lia. Qed.

Definition real_table (M : list (list number)) : matrix := fun i => real_vector (exacts2 M i).

Fixpoint built_dot (k : nat) (p q : nat -> polynomial) : builder polynomial :=
  match k with O => done nought | S k => r <- multiply (p k) (q k);; rest <- built_dot k p q;; done (add r rest) end.

Lemma yields_dot z k p q :
  yields z (built_dot k p q) (fun r => value z r = dot k (fun i => value z (p i)) (fun i => value z (q i))).
Proof. unfold dot. induction k; cbn [built_dot summed]; build; evaluate; congruence. Qed.
#[global] Hint Resolve yields_dot : yields.
