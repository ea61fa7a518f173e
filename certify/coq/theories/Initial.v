(** * Orbits from the initial set: proofs/initial.md *)
Require Export Returning.

Lemma havens_joined Q first second : Forall (haven Q) first -> Forall (haven Q) second ->
  Forall (haven Q) (first ++ second).
Proof. intros. now apply Forall_app. Qed.

Section Initial.
  Context (Q : system) (K : course) (starts point : block) (cover : source) (traps : list region).
  Context (cores : list demands_on) (horizon : option N).
  Notation n := (states Q).

  Definition starting (x : list R) : Prop := length x = n /\ holds [x] starts.

  (** End 0 is the horizon. Then come the traps and the cores, and a leg with any later number must leave the box. *)
  Definition initial_accepted : bool :=
    let follows := follower Q K (stated no_block :: map (region_facts Q) traps ++ cores) in
    let long_enough l := match ending l, horizon with O, Some last => (last <=? earliest l)%N | O, None => false |
      _, _ => true end in
    let moves l := match ending l with O => false | S j => (length traps <=? j)%nat || (1 <=? earliest l)%N end in
    (witnessed n (stated starts) point &&& (all long_enough (legs cover) &&& follows (stated starts) cover)) &&&
    all (fun r => all moves (legs (cover_of r)) &&& follows (also (limits_facts Q K) (region_facts Q r))
      (cover_of r)) traps.

  Context (ok : initial_accepted = true) (havens : Forall (haven Q) cores).

  (** While it counts, every orbit is defined and in X at steps 0 to k. *)
  Fixpoint stays_safe (k : nat) (x : list R) : Prop :=
    counts K x -> in_X Q x /\
      match k with O => True | S k => forall w, in_W Q w -> step_defined Q x w /\ stays_safe k (successor Q x w) end.

  Let trapped x := exists r, In r traps /\ in_region Q r x.
  Let ended (j : nat) (x : list R) : Prop :=
    match j with O => True | S j => (j < length traps)%nat /\ trapped x \/ forall k, stays_safe k x end.

  Lemma leads_safely (E : list R -> Prop) k : forall wait most x, leads Q K E wait most x ->
    (forall j y, (j + wait <= k)%nat -> lawful Q K y -> E y -> stays_safe j y) -> stays_safe k x.
  Proof.
    induction k as [|k IH]; intros wait most x led ends inside; [destruct most; split; [apply (led inside) | auto |
      apply (led inside) | auto]|].
    destruct most as [|most]; destruct (led inside) as (X & [(-> & here)|later]);
      try (apply (ends (S k) x); [lia | assumption ..]); [destruct later|].
    split; [apply X|]. intros w (? & rest)%later. split; [assumption|]. apply (IH _ _ _ rest). intros j y sooner.
    apply ends. lia.
  Qed.

  Lemma ends_described j D : nth_error (stated no_block :: map (region_facts Q) traps ++ cores) j = Some D ->
    describes n D (fun _ => False) (fun x => lawful Q K x -> ended j x).
  Proof using havens.
    destruct j as [|j]; cbn [nth_error ended].
    { intros [= <-]. apply (describes_weaken _ _ _ _ _ _ (describes_stated _ _)); tauto. }
    destruct (Nat.lt_ge_cases j (length traps)).
    - rewrite nth_error_app1 by now rewrite map_length. intros (r & <- & listed)%nth_error_In%in_map_iff.
      apply (describes_weaken _ _ _ _ _ _ (describes_core _ _)); [tauto|]. left. split; [assumption | now exists r].
    - rewrite nth_error_app2 by now rewrite map_length. intros listed%nth_error_In.
      apply (describes_weaken _ _ _ _ _ _ (proj1 (Forall_forall _ _) havens _ listed)); [tauto|].
      intros x _ within (X & _). right. destruct (within X) as (A & (_ & allowed & kept) & here). intros k.
      revert x here X within.
      enough (forall x, A x -> stays_safe k x) by auto.
      induction k; intros x here _; split; auto. intros w W. destruct (kept x w here W). auto.
  Qed.

  Lemma trapped_safe k : forall x, lawful Q K x -> trapped x -> stays_safe k x.
  Proof using ok havens.
    induction k as [k IH] using lt_wf_ind. intros x X (r & listed & here). destruct (both _ _ ok) as (_ & each).
    pose proof (all_in _ _ _ each listed) as (timely & followed)%both.
    destruct (follower_sound _ _ _ ended _ _ _ _ x ends_described
      (describes_also _ _ _ _ _ _ _ (describes_limits Q K) (describes_core Q _)) followed (proj1 (proj1 X))
        (conj X here))
      as (l & moves%(all_in _ _ _ timely) & led).
    apply (leads_safely _ _ _ _ _ led). intros j y sooner Y. destruct (ending l); [discriminate|].
    intros [(? & ?)|]; [|auto]. apply IH; [|assumption ..].
    apply orb_true_iff in moves as [?%Nat.leb_le|?%N.leb_le]; lia.
  Qed.

  Lemma starting_safe k x : match horizon with Some last => (k <= N.to_nat last)%nat | None => True end -> starting x ->
    stays_safe k x.
  Proof using ok havens.
    intros asked (counted & here). destruct (both _ _ ok) as ((_ & (timely & followed)%both)%both & _).
    destruct (follower_sound _ _ _ ended _ _ _ _ x ends_described (describes_stated _ _) followed counted here)
      as (l & long%(all_in _ _ _ timely) & led).
    apply (leads_safely _ _ _ _ _ led). intros j y sooner Y. destruct (ending l).
    - destruct horizon; [apply N.leb_le in long | discriminate]. replace j with O by lia. intros _ _.
    split; [apply Y | auto].
    - intros [(_ & ?)|]; auto using trapped_safe.
  Qed.

  (** [stays_safe] as the statement words it, with no mention of a box or of disturbances where there is none. *)
  Definition unboxed := match requires (counted_in K) with Always => true | _ => false end.
  Definition undisturbed := match disturbances Q, requires (disturbance_box Q) with O, Always => true | _, _ =>
    false end.

  Fixpoint worded_safe (k : nat) (x : list R) : Prop :=
    let claim := in_X Q x /\
      match k with
      | O => True
      | S k => if undisturbed then step_defined Q x [] /\ worded_safe k (successor Q x [])
               else forall w, in_W Q w -> step_defined Q x w /\ worded_safe k (successor Q x w)
      end in
    if unboxed then claim else counts K x -> claim.

  Lemma safe_worded k : forall x, stays_safe k x -> worded_safe k x.
  Proof.
    assert (always : unboxed = true -> forall x, counts K x)
      by (unfold unboxed, counts, holds; destruct (requires (counted_in K)); discriminate || constructor).
    assert (calm : undisturbed = true -> in_W Q []).
    { unfold undisturbed, in_W, holds.
      destruct (disturbances Q), (requires (disturbance_box Q)); try discriminate; repeat constructor. }
    assert (worded : forall x (P : Prop), (counts K x -> P) -> if unboxed then P else counts K x -> P)
      by (revert always; case unboxed; auto).
    induction k as [|k IH]; intros x H; cbn [worded_safe]; apply worded; [exact H|]. intros (? & later)%H.
    split; [assumption|]. revert calm. case undisturbed; intros calm.
    - destruct (later [] (calm eq_refl)). auto.
    - intros w (? & ?)%later. auto.
  Qed.

  Theorem initial_claim : (exists x, starting x) /\
    match horizon with
    | Some last => forall x k, starting x -> (k <= N.to_nat last)%nat -> worded_safe k x
    | None => forall x k, starting x -> worded_safe k x
    end.
  Proof using ok havens.
    split; [|generalize starting_safe; case horizon; auto using safe_worded].
    destruct (both _ _ ok) as ((some & _)%both & _). revert some. apply (witnessed_sound _ _ starting).
    apply (describes_weaken _ _ _ _ _ _ (describes_stated _ _)); unfold starting; tauto.
  Qed.
End Initial.
