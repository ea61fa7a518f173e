(** Trees written level by level: certify/checker/cover.py, and section 7 of the specification. *)
Require Export Vectors.
From Coq Require Export List.
Export ListNotations.

Inductive reason := Bounded | Excluded (row : nat).
Inductive token := Split (variable : nat) | Leaf (why : reason).

Definition with_middle (B : box) (v : nat) (ends : vector) : vector :=
  fun i => if Nat.eq_dec i v then (low B v + high B v) / 2 else ends i.

(** [cover.halves] *)
Definition halves (B : box) (v : nat) : list box :=
  [ {| low := low B; high := with_middle B v (high B) |};
    {| low := with_middle B v (low B); high := high B |} ].

(** [cover.leaves]. It fails unless the tokens and the queue end together. *)
Fixpoint leaves (tree : list token) (queue : list box) : option (list (box * reason)) :=
  match tree, queue with
  | [], [] => Some []
  | Split v :: later, B :: waiting => leaves later (waiting ++ halves B v)
  | Leaf why :: later, B :: waiting => option_map (cons (B, why)) (leaves later waiting)
  | _, _ => None
  end.

Lemma halves_have_no_gap n B v p : inside n B p -> Exists (fun half => inside n half p) (halves B v).
Proof.
  intros within.
  destruct (Rle_dec (p v) ((low B v + high B v) / 2)); [left | right; left];
    intros i small; pose proof (within i small); unfold with_middle; simpl;
    destruct (Nat.eq_dec i v) as [->|]; lra.
Qed.

Theorem leaves_have_no_gap n p tree : forall queue found,
  leaves tree queue = Some found -> Exists (fun B => inside n B p) queue ->
  Exists (fun leaf => inside n (fst leaf) p) found.
Proof.
  induction tree as [|[v|why] later IH]; intros [|B waiting] found read somewhere; simpl in read;
    try discriminate; [inversion somewhere | |].
  - apply (IH _ _ read), Exists_app. inversion somewhere; auto using halves_have_no_gap.
  - destruct (leaves later waiting) as [others|] eqn:rest; inversion read; subst.
    inversion somewhere; subst; [left; assumption | right; eauto].
Qed.

(** The domain is where each of the first [rows] functions [excess j] is <= 0. *)
Definition borne_out (n rows : nat) (excess : nat -> vector -> R) (goal : vector -> Prop) (leaf : box * reason) :=
  forall p, inside n (fst leaf) p ->
    match snd leaf with Bounded => goal p | Excluded j => (j < rows)%nat /\ 0 < excess j p end.

(** What [cover.check_cover] tests, with enclosures in place of "for all p". *)
Definition covered (n : nat) (root : box) (rows : nat) (excess : nat -> vector -> R) (goal : vector -> Prop) :=
  exists tree found, leaves tree [root] = Some found /\ Forall (borne_out n rows excess goal) found.

Theorem cover_sound n root rows excess goal p : covered n root rows excess goal ->
  inside n root p -> (forall j, (j < rows)%nat -> excess j p <= 0) -> goal p.
Proof.
  intros (tree & found & read & checked) within in_domain.
  pose proof (leaves_have_no_gap n p _ _ _ read (Exists_cons_hd (fun B => inside n B p) root [] within)) as somewhere.
  apply Exists_exists in somewhere as ((B, why) & listed & here).
  pose proof (proj1 (Forall_forall _ _) checked _ listed p here) as verdict.
  destruct why as [|j]; simpl in verdict; [assumption|].
  destruct verdict as (small & violated). pose proof (in_domain j small). lra.
Qed.
