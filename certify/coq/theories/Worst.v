(** * Limits that use disturbances: certify/problem/worst_case.py

    The system's own limits are then those at the worst w, from which a script shows the written ones for every w. *)
Require Export Orbits Runs.

Section Worst.
  Context (Q : system) (written : block) (helpers : block).  (* of x and w *)
  Let xs := map symbol (numbered 0 (states Q)).
  Let ws := map symbol (numbered (states Q) (disturbances Q)).

  Definition always_in_X (x : list R) : Prop := length x = states Q /\ forall w, in_W Q w -> holds [x; w] written.

  (** The script assumes the limits and then W's faces, and its quantities are the helpers. *)
  Definition built_worst : builder obligations :=
    worst <- built_holds [xs] (limits Q);; box <- built_holds [ws] (disturbance_box Q);;
    guards <- built_holds [xs; ws] (operations Q);; more <- built_values [xs; ws] helpers;;
    limits <- built_holds [xs; ws] written;; done (Obligations more (worst ++ box ++ guards) limits).

  Definition worst_accepted : script -> bool := obliged (states Q) (disturbances Q) built_worst.

  Theorem worst_claim proof A : worst_accepted proof = true ->
    robust (successor Q) (step_defined Q) (in_X Q) (in_W Q) A ->
    robust (successor Q) (step_defined Q) always_in_X (in_W Q) A.
  Proof.
    intros ok (some & allowed & kept). split; [easy|]. split; [|easy]. intros x here.
    destruct (allowed x here) as (X & ?). split; [easy|]. intros w W.
    assert (holds [x; w] (operations Q)).
    { generalize (proj1 (kept x w here W)). unfold step_defined. destruct (method Q); tauto. }
    destruct W as (W & ?). apply (obliged_sound _ _ _ _ x w _ ok X W). intros z at_x at_w. fold xs in at_x.
    fold ws in at_w.
    unfold built_worst. build. cbn [assumed shown map] in *. rewrite !Forall_app, at_x, at_w in *. tauto.
  Qed.
End Worst.
