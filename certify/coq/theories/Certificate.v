(** * The set, the checker, and what follows when it accepts: sections 4 and 6 of the specification *)
Require Export Orbits Runs.

(** ** The core *)

(** A function of the states, taken some steps ahead, and where that function is defined. *)
Record observable := Observable { ahead : nat; function : list R -> R; function_defined : list R -> Prop }.

Section Core.
  Context (n : nat) (f : list R -> list R) (defined : list R -> Prop).

  Fixpoint defined_for (k : nat) (x : list R) : Prop :=
    match k with O => True | S k => defined x /\ defined_for k (f x) end.

  (** Each row is <= 0 on the observables, and all of those are defined. *)
  Definition in_core (T : list observable) (rows : list sum) (x : list R) : Prop :=
    length x = n /\
    Forall (fun row => sum_value (map (fun o => function o (after f (ahead o) x)) T) row <= 0) rows /\
    defined_for (list_max (map ahead T)) x /\ Forall (fun o => function_defined o (after f (ahead o) x)) T.
End Core.

Record certificate := Certificate {
  observables : list (nat * block);
  rows : list sum;
  conditions : block;  (* of x: what the core must meet besides X *)
  witness : list number;
  helpers : list block;  (* of x and w: further quantities for the script *)
  to_inputs : block; from_inputs : block;  (* the coordinates of its covers, from x and back *)
  evidence : script
}.

Definition observed (o : nat * block) : observable :=
  Observable (fst o) (fun x => (values [x] (snd o)).[0]) (fun x => holds [x] (snd o)).

Section Checker.
  Context (Q : system) (C : certificate).

  Let f x := successor Q x (centre Q).
  Let defined x := step_defined Q x (centre Q).
  Definition core : list R -> Prop := in_core (states Q) f defined (map observed (observables C)) (rows C).
  Definition in_cut (x : list R) : Prop := in_X Q x /\ holds [x] (conditions C).

  Fixpoint built_orbit (w : list polynomial) (k : nat) (x : list polynomial) :
    builder (list (list polynomial) * list fact) :=
    match k with
    | O => done ([x], [])
    | S k => r <- built_step Q x w;; later <- built_orbit w k (fst r);; done (x :: fst later, snd r ++ snd later)
    end.

  (** Each observable gets a node of its own, even if it equals another, so that rows stay as they were written. *)
  Definition built_observable (points : list (list polynomial)) (o : nat * block) : builder (polynomial * list fact) :=
    let x := nth (fst o) points [] in
    results <- built_values [x] (snd o);; guards <- built_holds [x] (snd o);;
    i <- append (Sum (nth 0 results nought));; done (symbol i, guards).

  Definition built_core (x : list polynomial) : builder (list polynomial * list fact) :=
    w <- built_values [[]] (disturbance_box Q);;
    orbit <- built_orbit w (list_max (map fst (observables C))) x;;
    each <- build_all (built_observable (fst orbit)) (observables C);;
    let T := map fst each in
    done (T, map (fun row => AtMost (read (entry T) row)) (rows C) ++ snd orbit ++ flat_map snd each).

  Definition built_cut (x : list polynomial) : builder (list fact) :=
    first <- built_holds [x] (limits Q);; second <- built_holds [x] (conditions C);; done (first ++ second).

  Let x_nodes := numbered 0 (states Q).
  Let w_nodes := numbered (states Q) (disturbances Q).

  Notation decide := (decide (states Q) (disturbances Q)) (only parsing).

  (** Facts about each point of the core, which another theory proves. *)
  Definition lemmas := list polynomial -> builder (list fact).
  Definition true_on_core (given : lemmas) : Prop :=
    forall z x, yields z (given x) (fun l => core (map (value z) x) -> Forall (true_of z) l).

  (** The script's quantities are its inputs, w, T(x), T(f(x, w)) and the helpers. *)
  Definition built_obligations (given : lemmas) : builder (obligations * nat) :=
    let y := map symbol x_nodes in let w := map symbol w_nodes in
    x <- built_values [y] (from_inputs C);; now <- built_core x;; box <- built_holds [w] (disturbance_box Q);;
      cut <- built_cut x;;
    step <- built_step Q x w;; next <- built_core (fst step);; more <- build_all (built_values [x; w]) (helpers C);;
    known <- given x;;
    done (Obligations (y ++ w ++ fst now ++ fst next ++ concat more) (snd now ++ box ++ known)
            (snd next ++ cut ++ snd step), length (fst step)).

  (** The witness lies in the core, and the centre of W in W. *)
  Definition built_witness : builder (list fact * nat) :=
    now <- built_core (map symbol x_nodes);; w <- built_values [[]] (disturbance_box Q);;
    box <- built_holds [w] (disturbance_box Q);; done (snd now ++ box, length w).

  Definition witness_box : box := map (fun '(i, c) => new_side i (exact c) (exact c)) (combine x_nodes (witness C)).

  Definition accepted_with (given : lemmas) : bool :=
    ((length (witness C) =? states Q)%nat &&& (length (outputs (to_inputs C)) =? states Q)%nat
     &&& undoes (states Q) (from_inputs C) (to_inputs C))
    &&& decide built_witness (fun r g => (snd r =? disturbances Q)%nat &&&
      passes (judge_of g (map goal_of (fst r))) witness_box)
    &&& decide (built_obligations given) (fun r g =>
          (snd r =? states Q)%nat &&& discharges (x_nodes ++ w_nodes) (evidence C) (fst r) g).

  Definition accepted : bool := accepted_with (fun _ => done []).

  (** For a maximal or audited set: the core holds each point that stays within the cut limits for k steps. *)
  Fixpoint built_staying (w : list polynomial) (k : nat) (x : list polynomial) : builder (list fact) :=
    now <- built_cut x;;
    match k with
    | O => done now
    | S k => r <- built_step Q x w;; later <- built_staying w k (fst r);; done (now ++ snd r ++ later)
    end.

  Definition built_converse (k : nat) : builder (list fact * list fact) :=
    let x := map symbol x_nodes in
    w <- built_values [[]] (disturbance_box Q);; staying <- built_staying w k x;; now <- built_core x;;
    done (staying, snd now).

  Definition converse_accepted (k : nat) (proof : script) : bool :=
    decide (built_converse k) (fun r g => proves g [] [] (fst r) (snd r) proof).

  Section Solution.
    Context (z : positive -> R).
    Notation reals := (map (value z)).
    Notation hold := (Forall (true_of z)).

    Lemma yields_orbit w k : forall x, yields z (built_orbit w k x) (fun r => reals w = centre Q ->
      (forall j, (j <= k)%nat -> reals (nth j (fst r) []) = after f j (reals x)) /\
      (hold (snd r) <-> defined_for f defined k (reals x))).
    Proof.
      induction k as [|k IH]; intros x; cbn [built_orbit]; build; [split; [now intros [|j] ? | simpl; easy]|].
      destruct H as (points & guards); [easy|]. destruct H0 as (next & now). rewrite H1 in *. rewrite next in *.
      split; [intros [|j] small; [easy | apply points; lia] | cbn [snd]; now rewrite Forall_app, guards, now].
    Qed.

    Lemma yields_observable points o : yields z (built_observable points o) (fun r =>
      let x := reals (nth (fst o) points []) in
      value z (fst r) = function (observed o) x /\ (hold (snd r) <-> function_defined (observed o) x)).
    Proof.
      unfold built_observable. cbv zeta. build. cbn [fst snd node_value map observed function function_defined] in *.
      rewrite value_symbol, value_nth in *. split; congruence || easy.
    Qed.

    Lemma yields_core x : yields z (built_core x) (fun r => length x = states Q -> (hold (snd r) <-> core (reals x))).
    Proof.
      pose proof yields_orbit as orbits.
      pose proof (fun points => yields_all z _ _ (observables C) (yields_observable points)) as lists.
      unfold built_core, core, in_core. cbv zeta. build. clear orbits lists. destruct (H0 H1) as (points & guards).
      cbn [snd]. rewrite !Forall_app, guards, map_length, Forall_map, !map_map. cbn [observed ahead].
      assert (near := proj1 (list_max_le (map fst (observables C)) _) (le_n _)). rewrite Forall_map in near.
      revert points near. generalize (list_max (map fst (observables C))) at 1 2. intros depth points near.
      assert (reals (map fst a1) = map (fun o => function (observed o) (after f (fst o) (reals x))) (observables C) /\
              (hold (flat_map snd a1) <->
                Forall (fun o => function_defined o (after f (ahead o) (reals x))) (map observed (observables C))))
        as (T & ->).
      { clear - H points near. induction H as [|o r ? ? (V & D) _ IH]; [simpl; now rewrite !Forall_nil_iff|].
      apply Forall_cons_iff in near as (small & (T & rest)%IH).
        cbn [map flat_map]. now rewrite Forall_app, Forall_cons_iff, V, D, T, rest, points. }
      rewrite <- T. cbn [true_of]. rewrite !Forall_forall with (l := rows C). setoid_rewrite value_read. tauto.
    Qed.

    Lemma yields_cut x : yields z (built_cut x) (fun l => hold l <->
      holds [reals x] (limits Q) /\ holds [reals x] (conditions C)).
    Proof. unfold built_cut. build. rewrite Forall_app. simpl in *. tauto. Qed.
    Local Hint Resolve yields_core yields_cut : yields.

    Lemma yields_staying w k : forall x, yields z (built_staying w k x) (fun l =>
      reals w = centre Q -> O_k f defined in_cut k (reals x) -> hold l).
    Proof.
      unfold O_k, in_cut, in_X. induction k as [|k IH]; intros x; cbn [built_staying pull_back]; build; [tauto|].
      destruct H0 as (next & now). rewrite !Forall_app. unfold f, defined in *. rewrite H2 in *. rewrite next in *.
      tauto.
    Qed.

    Context (x w : list R) (at_x : reals (map symbol x_nodes) = x) (at_w : reals (map symbol w_nodes) = w).

    Lemma inputs_counted : length (map symbol x_nodes) = states Q.
    Proof. unfold x_nodes, numbered. now rewrite !map_length, seq_length. Qed.

    Lemma yields_obligations given : true_on_core given -> yields z (built_obligations given) (fun r =>
      snd r = states Q -> (hold (assumed (fst r)) -> hold (shown (fst r))) ->
      forall p, values [x] (from_inputs C) = p ->
      core p -> in_W Q w -> in_cut p /\ step_defined Q p w /\ core (successor Q p w)).
    Proof.
      intros lemma. specialize (lemma z).
      pose proof (fun given => yields_all z _ _ (helpers C) (yields_values given z)) as more.
      unfold built_obligations. cbv zeta. build. clear more lemma. cbn [fst snd assumed shown map] in *.
      match goal with H : steps_to _ _ _ _ _ |- _ => destruct H as (next & now) end.
      rewrite <- (map_length (value z) a) in *. replace (reals a) with p in * by congruence.
      rewrite next, at_w, !Forall_app in *.
      assert (length p = states Q) by (match goal with H : core p |- _ => apply H end). unfold in_cut, in_X, in_W in *.
      tauto.
    Qed.

    Lemma yields_witness : yields z built_witness (fun r => snd r = disturbances Q -> hold (fst r) ->
      core x /\ in_W Q (centre Q)).
    Proof.
      pose proof inputs_counted as counted. unfold built_witness, in_W, centre. build. cbn [fst snd map] in *.
      rewrite <- H0, map_length. rewrite at_x, Forall_app in *. tauto.
    Qed.

    Lemma yields_converse k : yields z (built_converse k) (fun r => (hold (fst r) -> hold (snd r)) ->
      O_k f defined in_cut k x -> core x).
    Proof.
      pose proof inputs_counted as counted. pose proof yields_staying as staying. unfold built_converse. cbv zeta.
      build.
      clear staying. cbn [fst snd map] in *. rewrite at_x in *. unfold centre in *. tauto.
    Qed.
  End Solution.

  Lemma witness_sound given : accepted_with given = true -> (exists x, core x) /\ in_W Q (centre Q).
  Proof.
    intros ((((counted%Nat.eqb_eq & _)%both & _)%both & H)%both & _)%both.
    set (x := map (fun c => real (exact c)) (witness C)).
    destruct (decide_sound _ _ _ _ x (repeat 0 (disturbances Q)) H) as
      (z & r & g & solved & (size%Nat.eqb_eq & passed)%both & result & at_x & _);
      [unfold x; now rewrite map_length | apply repeat_length|].
    destruct (result _ (yields_witness z x at_x) size); [|eauto].
    apply (judge_sound z _ _ _ solved) in passed;
      [rewrite Forall_map in passed; revert passed; apply Forall_impl, goal_of_sound|].
    revert at_x. unfold x, witness_box. generalize (witness C). clear.
    unfold x_nodes. induction (numbered 0 (states Q)) as [|i ? IH]; intros [|c ?] [=]; constructor;
      [apply on_new_side | now apply IH].
    rewrite value_symbol in *. lra.
  Qed.

  Definition proved : Prop := ((exists x, core x) /\ in_W Q (centre Q)) /\
    forall x w, core x -> in_W Q w -> in_cut x /\ step_defined Q x w /\ core (successor Q x w).

  Theorem accepted_with_sound given : true_on_core given -> accepted_with given = true -> proved.
  Proof.
    intros lemma ok. split; [exact (witness_sound _ ok)|].
    apply both in ok as ((((_ & counted%Nat.eqb_eq)%both & back)%both & _)%both & H).
    intros x w here disturbance. destruct (decide_sound _ _ _ _ (values [x] (to_inputs C)) w H) as
      (z & o & g & solved & (size%Nat.eqb_eq & passed)%both & result & at_x & at_w);
      [unfold values; now rewrite map_length | apply disturbance|].
    exact (result _ (yields_obligations z _ w at_x at_w _ lemma) size (proves_sound _ _ _ _ _ _ _ passed solved) x
             (undoes_sound _ _ _ _ back (proj1 here)) here disturbance).
  Qed.

  Theorem accepted_sound : accepted = true -> proved.
  Proof. apply accepted_with_sound. intros z x. now build. Qed.

  Lemma converse_sound k proof x : converse_accepted k proof = true -> O_k f defined in_cut k x -> core x.
  Proof.
    intros H here. destruct (decide_sound _ _ _ _ x (repeat 0 (disturbances Q)) H) as
      (z & r & g & solved & ? & result & at_x & _);
      [destruct k; apply here | apply repeat_length|].
    apply (result _ (yields_converse z x at_x k)); eauto using proves_sound.
  Qed.

  (** ** The claims *)

  Context (ok : proved).

  Lemma undisturbed_core : invariant f defined (in_X Q) core.
  Proof. intros x here. destruct (proj2 ok x _ here (proj2 (proj1 ok))) as ((? & _) & ?). auto. Qed.

  Theorem robust_claim :
    (exists x, core x) /\ (forall x, core x -> in_X Q x) /\
    forall x w, core x -> in_W Q w -> step_defined Q x w /\ core (successor Q x w).
  Proof. split; [apply ok|]. split; [apply undisturbed_core | intros; now apply ok]. Qed.

  Theorem undisturbed_claim K : let S := pull_back f defined (in_X Q) K core in
    (exists x, S x) /\ (forall x, S x -> in_X Q x) /\ forall x, S x -> defined x /\ S (f x).
  Proof.
    split; [|split; apply (pull_back_invariant _ _ _ _ K undisturbed_core)].
    destruct (proj1 ok) as ((x & here) & _). exists x.
    apply (pull_back_holds_shorter _ _ _ _ 0 _ _ undisturbed_core); [lia | easy].
  Qed.

  Lemma core_settles K : settles f core K (pull_back f defined (in_X Q) K core).
  Proof. apply pull_back_settles, undisturbed_core. Qed.

  Theorem audit_claim proof : converse_accepted 0 proof = true -> forall x, core x <-> in_cut x.
  Proof.
    intros H x. split; [intros here | apply (converse_sound _ _ _ H)].
    apply (proj2 ok x _ here (proj2 (proj1 ok))).
  Qed.

  Theorem maximal_claim k proof : converse_accepted k proof = true -> requires (conditions C) = Always ->
    forall A : list R -> Prop, (forall x, A x -> in_X Q x /\ defined x /\ A (f x)) -> forall x, A x -> core x.
  Proof.
    intros H plain A kept x here. apply (converse_sound _ _ _ H), (invariant_within_O_infinity _ _ _ A); [|easy].
    intros y (? & ?)%kept. unfold in_cut, holds at 1. now rewrite plain.
  Qed.
End Checker.
