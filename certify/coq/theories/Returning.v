(** * Returning sets: section 16 of the specification *)
Require Export Certificate Legs.

Section Returns.
  Context {state noise : Type} (f : state -> noise -> state) (defined : state -> noise -> Prop).
  Context (X : state -> Prop) (W : noise -> Prop) (cores : state -> Prop).

  (** Every orbit is defined and in X until it is in a core, at some step from 0 to K. *)
  Fixpoint returns (K : nat) (x : state) : Prop :=
    X x /\ (cores x \/ match K with O => False | S k => forall w, W w -> defined x w /\ returns k (f x w) end).

  Lemma returns_later k : forall K x, (k <= K)%nat -> returns k x -> returns K x.
  Proof.
    induction k as [|k IH]; intros [|K] x sooner; simpl; try tauto; [lia|].
    intros (? & [|later]); split; auto. right. intros w (? & ?)%later.
    split; [assumption | apply IH; [lia | assumption]].
  Qed.

  Lemma returns_at_once K x : X x -> cores x -> returns K x.
  Proof. destruct K; simpl; auto. Qed.

  Theorem returns_robust K : (exists x, X x /\ cores x) ->
    (forall x w, X x -> cores x -> W w -> defined x w /\ returns K (f x w)) -> robust f defined X W (returns K).
  Proof.
    intros (x & ? & ?) back. split; [eauto using returns_at_once|]. split; [now destruct K; intros y (? & _)|].
    intros y w here allowed. destruct K as [|K]; destruct here as (? & [|later]); auto; [destruct later|].
    destruct (later w allowed). eauto using returns_later.
  Qed.

  Theorem union_claim A B : robust f defined X W A -> robust f defined X W B -> robust f defined X W (fun x =>
    A x \/ B x).
  Proof.
    intros ((x & ?) & ? & first) (_ & ? & second). split; [eauto|]. split; [intros y [|]; auto|].
    intros y w [here|here] allowed; [destruct (first y w) | destruct (second y w)]; auto.
  Qed.
End Returns.

(** The same, with no disturbance. *)
Definition plainly {state} f (defined X A : state -> Prop) : Prop :=
  (exists x, A x) /\ (forall x, A x -> X x) /\ forall x, A x -> defined x /\ A (f x).

Lemma plain_claim Q A : robust (successor Q) (step_defined Q) (in_X Q) (in_W Q) A -> in_W Q [] ->
  plainly (fun x => successor Q x []) (fun x => step_defined Q x []) (in_X Q) A.
Proof. intros (? & ? & ?) ?. unfold plainly. auto. Qed.

Lemma plain_union_claim {state} f (defined X A B : state -> Prop) :
  plainly f defined X A -> plainly f defined X B -> plainly f defined X (fun x => A x \/ B x).
Proof.
  intros ((x & ?) & ? & first) (_ & ? & second). split; [eauto|]. split; [intros y [|]; auto|].
  intros y [(? & ?)%first|(? & ?)%second]; auto.
Qed.

Definition in_cores (n : nat) f defined (cores : list (list observable * list sum)) (x : list R) : Prop :=
  Exists (fun c => in_core n f defined (fst c) (snd c) x) cores.

(** A core or a trap, as rows on observables, with its cover. *)
Record region := Region { viewed : list (nat * block); bounds_on : list sum; cover_of : source }.

Definition no_block := Block [] [] Always.
Definition as_certificate (r : region) := Certificate (viewed r) (bounds_on r) no_block [] [] no_block no_block
  (Script [] []).

Section Returning.
  Context (Q : system).
  Notation n := (states Q).
  Notation invariant_set := (robust (successor Q) (step_defined Q) (in_X Q) (in_W Q)).

  Definition core_facts (C : certificate) : demands_on := fun xs => r <- built_core Q C xs;; done (snd r).
  Definition region_facts (r : region) := core_facts (as_certificate r).
  Definition in_region (r : region) := core Q (as_certificate r).

  Lemma describes_core C : describes n (core_facts C) (core Q C) (core Q C).
  Proof.
    intros z xs. apply (yields_bind _ _ _ _ _ (yields_core Q C z xs)). intros r. apply yields_done. intros H x <- N.
    rewrite map_length in N. tauto.
  Qed.

  Lemma describes_region r : describes n (also (stated (limits Q)) (region_facts r))
    (fun x => in_X Q x /\ in_region r x) (fun x => in_X Q x /\ in_region r x).
  Proof.
    apply (describes_weaken _ _ _ _ _ _ (describes_also _ _ _ _ _ _ _ (describes_stated _ _) (describes_core _)));
      unfold in_X, in_region; tauto.
  Qed.

  (** A point of X that meets these facts is in some invariant set. *)
  Definition haven (C : demands_on) : Prop :=
    describes n C (fun _ => False) (fun x => in_X Q x -> exists A, invariant_set A /\ A x).

  Lemma core_haven C : proved Q C -> Forall haven [core_facts C].
  Proof.
    intros ok. constructor; [|constructor]. apply (describes_weaken _ _ _ _ _ _ (describes_core C)); [tauto|].
    intros x _ here _. exists (core Q C). split; [exact (robust_claim Q C ok) | exact here].
  Qed.

  (** Each group has the cores that share their ranges of the constant states. *)
  Context (budget : nat) (frame : chart) (steps : N) (groups : list (block * list region)) (point : block).
  Definition all_cores := flat_map snd groups.

  Definition in_some_core := in_cores n (fun x => successor Q x (centre Q)) (fun x => step_defined Q x (centre Q))
    (map (fun r => (map observed (viewed r), bounds_on r)) all_cores).
  Definition returning := returns (successor Q) (step_defined Q) (in_X Q) (in_W Q) in_some_core (N.to_nat steps).

  Definition returning_accepted : bool :=
    match all_cores with r :: _ => witnessed n (also (stated (limits Q)) (region_facts r)) point | [] => false end &&&
    all (fun group =>
      let follows := follower Q (Course budget frame no_block (fst group)) (map region_facts all_cores) in
      all (fun r => all (fun l => (1 <=? earliest l)%N &&& (latest l <=? steps)%N) (legs (cover_of r))
                    &&& follows (also (stated (limits Q)) (region_facts r)) (cover_of r)) (snd group)) groups.

  Lemma in_some_core_iff x : in_some_core x <-> exists r, In r all_cores /\ in_region r x.
  Proof. unfold in_some_core, in_cores. rewrite Exists_map. apply Exists_exists. Qed.

  Lemma leads_back fixed most : forall wait x, leads Q (Course budget frame no_block fixed) in_some_core wait most x ->
    returns (successor Q) (step_defined Q) (in_X Q) (in_W Q) in_some_core most x.
  Proof.
    induction most as [|most IH]; intros wait x H; destruct (H Logic.I) as ((? & _) & [(_ & ?)|later]); split; auto.
    right. intros w (? & ?)%later. eauto.
  Qed.

  Lemma all_in {A} (test : A -> bool) l a : all test l = true -> In a l -> test a = true.
  Proof. intros H%(all_sound _ _ _ (fun _ H => H)). rewrite Forall_forall in H. apply H. Qed.

  Theorem returning_claim : returning_accepted = true -> invariant_set returning.
  Proof.
    intros (some & covered)%both. apply returns_robust.
    - destruct all_cores as [|r ?] eqn:first; [discriminate|].
      destruct (witnessed_sound _ _ _ _ _ (describes_region r) some) as (x & ? & ?). exists x. split; [assumption|].
      apply in_some_core_iff. exists r. rewrite first. simpl. auto.
    - intros x w X (r & (group & first & second)%in_flat_map & here)%in_some_core_iff W.
      pose proof (all_in _ _ _ (all_in _ _ _ covered first) second) as (timely & ok)%both.
      apply (fun ends => follower_sound _ _ _ (fun _ => in_some_core) _ _ _ _ x ends (describes_region r)) in ok
        as (l & listed & led); [| |apply X | auto].
      + apply (all_in _ _ _ timely), both in listed as (?%N.leb_le & ?%N.leb_le).
        destruct (N.to_nat (latest l)) as [|most] eqn:counted; destruct (led Logic.I) as (_ & [(? & _)|later]); try lia.
        destruct (later w W) as (? & back%leads_back). split; [assumption|]. revert back. apply returns_later. lia.
      + intros j D (other & <- & listed)%nth_error_In%in_map_iff.
        apply (describes_weaken _ _ _ _ _ _ (describes_core _)); [tauto|]. intros. apply in_some_core_iff. eauto.
  Qed.

  Lemma returning_havens : returning_accepted = true -> Forall haven (map region_facts all_cores).
  Proof.
    intros ok%returning_claim. apply Forall_map, Forall_forall. intros r listed.
    apply (describes_weaken _ _ _ _ _ _ (describes_core _)); [tauto|]. intros x _ here X. exists returning.
    split; [exact ok|]. apply returns_at_once, in_some_core_iff; eauto.
  Qed.
End Returning.
